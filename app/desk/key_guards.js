// Guards against slips of the hand. Each can only refuse an answer, and the desk then says why.

export const REACTION_MS = 150; // nobody sees an input and answers it sooner
const DOUBLE_CLICK_MS = 220; // the system's own limit, of 500 ms, would drop deliberate clicks
const MODIFIER = /^(Shift|Control|Alt|Meta|CapsLock)/;

// Tracks which keys are down. `repeat` is not enough: it starts afresh when another key is pressed.
export class HeldKeys {
  #down = new Set();
  #latest;
  #answering;

  constructor(signal) {
    const lift = ({ code }) => {
      if (code) this.#down.delete(code);
      else this.#down.clear();
      if (!this.#down.has(this.#answering)) this.#answering = undefined;
    };
    addEventListener("keyup", lift, { capture: true, signal });
    addEventListener("blur", lift, { signal });
  }

  // Returns whether the key was down already.
  press({ code, repeat, metaKey }) {
    const held = repeat || this.#down.has(code);
    // macOS reports no release for keys that are pressed together with Command.
    if (code && !metaKey && !MODIFIER.test(code)) this.#down.add((this.#latest = code));
    return held;
  }

  answered() {
    if (this.#down.has(this.#latest)) this.#answering = this.#latest;
  }

  // The key that gave the last answer, for as long as it is down.
  get stillDown() {
    return this.#answering?.replace(/^(Digit|Key|Numpad)/, "");
  }
}

// The second click of a double click on a button would land on the next input.
export function refuseDoubleClicks(node, refused) {
  let clickedAt = -Infinity;
  const onclick = (event) => {
    if (!event.detail || !event.target.closest("button")) return;
    const double = event.detail > 1 && event.timeStamp - clickedAt < DOUBLE_CLICK_MS;
    clickedAt = event.timeStamp;
    if (!double) return;
    event.stopPropagation();
    refused();
  };
  node.addEventListener("click", onclick, { capture: true });
}
