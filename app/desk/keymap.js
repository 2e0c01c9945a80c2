// The desk's commands and their keys. No letter alone is one, so a class's name is always text.

// On a Mac, Option types letters such as ź, and browsers leave Control alone.
const MAC = /^(Mac|iP)/.test(navigator.platform);

// The letters avoid those that open a browser's menus: B, D, E, F, H, S, T and V.
export const COMMANDS = {
  wrong: ["W", "The model is wrong, but you don't know the right label"],
  unusable: ["X", "The input is unusable, or no class fits"],
  skip: ["K", "Skip: the input goes to someone else"],
  note: ["N", "Write a note, which is saved with your answer"],
  zoom: ["I", "Zoom in"],
  blind: ["M", "Hide or show the model's prediction"],
  single: ["O", "One input at a time"],
  grid: ["G", "The grid. Arrows move, Space or a click selects, and Shift-click selects a range"],
  rest: ["A", "Select the rest of the grid"],
  page: ["P", "Turn the page of the grid or the history"],
  history: ["Y", "Your history, where any answer can be corrected"],
};

export const ENTER = "↵";

export function keyOf(command) {
  if (command === "help") return "?";
  if (command === "undo") return MAC ? "⌘Z" : "Ctrl+Z";
  return (MAC ? "⌃" : "Alt+") + COMMANDS[command][0];
}

export function commandOf({ key, code, altKey, ctrlKey, metaKey, shiftKey }) {
  if (shiftKey || altKey + ctrlKey + metaKey !== 1) return undefined;
  // A layout without Latin letters, such as Arabic, goes by the key's place.
  const letter = /^[ -~]$/.test(key) ? key.toUpperCase() : /^Key(.)$/.exec(code)?.[1];
  if (letter === "Z" && !altKey) return "undo";
  if (!(MAC ? ctrlKey : altKey)) return undefined;
  return Object.keys(COMMANDS).find((command) => COMMANDS[command][0] === letter);
}

// Whether the key is the browser's. AltGr, which Windows reports as Ctrl and Alt, types text.
export function isShortcut({ altKey, ctrlKey, metaKey }) {
  return metaKey || (MAC ? ctrlKey : altKey !== ctrlKey);
}

// An accent that waits for its letter, and the start of a Chinese or Japanese word, are text too.
export const isText = ({ key }) => [...key].length === 1 || key === "Dead" || key === "Process";

export function digitOf({ key, code }) {
  if (/^\d$/.test(key)) return key;
  return /^\p{Nd}$/u.test(key) ? /\d$/.exec(code)?.[0] : undefined;
}
