// The list of keys that opens with "?".

import { el } from "./dom.js";

const KEYS = [
  ["A", "Agree with the model"],
  ["W", "The model is wrong, but you don't know the right label"],
  ["S", "Skip: the input goes to someone else"],
  ["X", "None of these, or unusable"],
  ["U", "Undo; press again to go further back"],
  ["N", "Write a note, which is saved with your next answer"],
  ["Z", "Zoom"],
  ["↑ ↓", "Scroll a long input; so do Page Up, Page Down, Home and End"],
  ["Space", "Play or pause a recording, or scroll a page"],
  ["B", "Hide or show the model's prediction"],
  ["G", "The grid. Arrows move, Shift-click selects a range, Enter turns the page"],
  ["H", "Your history, where any answer can be corrected"],
  ["Esc", "Leave a text field, or close this list"],
  ["?", "This list"],
];

export function helpPanel(pickerKeys, takesWrong) {
  const own = KEYS.filter(([key]) => key !== "W" || takesWrong);
  const rows = [...pickerKeys, ...own].map(([key, what]) => [
    el("kbd", {}, key),
    el("span", {}, what),
  ]);
  const onclick = ({ currentTarget }) => (currentTarget.hidden = true);
  const attributes = { class: "help", hidden: "", role: "dialog", "aria-label": "Keys", onclick };
  return el("div", attributes, rows);
}
