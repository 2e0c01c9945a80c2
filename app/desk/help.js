// The list of keys that opens with "?".

import { el } from "./dom.js";
import { COMMANDS, ENTER, keyOf } from "./keymap.js";

export function helpPanel(pickerKeys, offered, isAudit) {
  const keys = [
    [ENTER, "What the green button says: agree with the model, or take what you entered"],
    ...pickerKeys,
    ["Esc", "Clear what you typed, leave the note, or close this list"],
    [keyOf("undo"), "Undo your last answer; press again to go further back"],
    ...Object.entries(COMMANDS)
      .filter(([command]) => offered(command))
      .map(([command, [, what]]) => [keyOf(command), what]),
    ["↑ ↓", "Scroll a long input; so do Page Up, Page Down, Home and End"],
    ["Space", "Play or pause a recording, or scroll a page"],
  ];
  const worded = (what) => (isAudit ? what.replace(/model('s prediction)?/, "given label") : what);
  const rows = keys.map(([key, what]) => [el("kbd", {}, key), el("span", {}, worded(what))]);
  const onclick = ({ currentTarget }) => (currentTarget.hidden = true);
  const attributes = { class: "help", hidden: "", role: "dialog", "aria-label": "Keys", onclick };
  return el("div", attributes, rows);
}
