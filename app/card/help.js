import { el } from "./dom.js";

const KEYS = [
  ["A", "Agree with the model"],
  ["S", "Skip: the input goes to someone else"],
  ["X", "None of these, or unusable"],
  ["U", "Undo; press again to go further back"],
  ["N", "Write a note, which is saved with your next answer"],
  ["Z", "Zoom"],
  ["↑ ↓", "Scroll a long input"],
  ["Space", "Play or pause a recording"],
  ["B", "Hide or show the model's prediction"],
  ["G", "The grid. Arrows move, Shift-click selects a range, Enter turns the page"],
  ["H", "Your history, where any answer can be corrected"],
  ["Esc", "Leave a text field, or close this list"],
  ["?", "This list"],
];

export function helpPanel(pickerKeys) {
  const rows = [...pickerKeys, ...KEYS].map(([key, what]) => [
    el("kbd", {}, key),
    el("span", {}, what),
  ]);
  const panel = el(
    "div",
    { class: "help", hidden: "", role: "dialog", "aria-label": "Keys" },
    rows,
  );
  panel.onclick = () => (panel.hidden = true);
  return panel;
}
