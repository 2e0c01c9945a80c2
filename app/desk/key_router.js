// Sends each key where the screen says that it goes. It keeps no memory of earlier keys, and
// never looks at the clock.

import { commandOf, digitOf, isShortcut, isText } from "./keymap.js";

const FIELDS = "input, textarea, select, [role=option], [role=menuitem], [contenteditable]";

export function routeKeys(desk, signal) {
  const onkeydown = (event) => {
    const [target, ...around] = event.composedPath();
    if (event.isComposing || (!around.includes(desk.node) && target.matches?.(FIELDS))) return;
    desk.client.touch();
    if (route(desk, event, target, desk.heldKeys.press(event))) event.preventDefault();
    // Streamlit cannot see that a field in here has the focus, and would take R and C for its own.
    if (event.defaultPrevented || /^\p{L}$/u.test(event.key)) event.stopPropagation();
  };
  addEventListener("keydown", onkeydown, { capture: true, signal });
  // A link or a button keeps the focus after a click without showing it, and would take Enter.
  const onclick = ({ detail, target }) => detail && target.closest?.("a, button")?.blur();
  addEventListener("click", onclick, { signal });
}

// Returns whether the key is used up. If not, the browser types it or does its usual work.
function route(desk, event, target, held) {
  const { picker, mode, drafts } = desk;
  const { key } = event;
  const once = (action) => (held || action(event), true);

  const command = commandOf(event);
  if (command && !(command === "undo" && drafts.writing)) return once(desk.command(command));
  if (isShortcut(event)) return false;
  if (drafts.writing) return (key === "Enter" || key === "Escape") && once(desk.leaveNote);
  if (key === "Escape") return once(() => escape(desk));
  if (key === "Enter" && event.shiftKey && !picker.typing)
    return once(() => desk.warn("Ignored: Shift+Enter needs a marked match."));
  if (key === "Enter")
    return target.matches?.("button, a") && !desk.node.contains(target)
      ? held
      : once(desk.onEnter().action);
  if (!picker.typing) {
    if (key === "?") return once(desk.command("help"));
    if (key === " ") return !target.matches?.("button, audio") && mode.key(event);
    if (held && digitOf(event)) return true;
  }
  if (picker.key(event)) return true;
  if (!isText(event) && !picker.typing) return mode.key(event);
  if (key.startsWith("Page")) return mode.key(event);
  if (isText(event) || key === "Backspace") picker.focus(); // the key then lands in the field
  return false;
}

function escape({ help, picker, focusedButton }) {
  if (!help.hidden) return (help.hidden = true);
  focusedButton?.blur();
  picker.clear();
}
