// Tells deliberate commands from keys that were held down or typed as part of a word.

export const REACTION_MS = 150; // nobody sees an input and answers it sooner
const BURST_MS = 400; // two different letters this close are typing, even if both are commands
const WORD_MS = 600; // a longer pause ends a word
const MODIFIER = /^(Shift|Control|Alt|Meta|CapsLock)/;

// Some layouts, such as AZERTY and Arabic, put other characters on the digit and letter keys.
export function keyName({ code, key, shiftKey }) {
  const physical = /^(?:Digit|Key)(.)$/.exec(code)?.[1];
  const plain = code.startsWith("Digit") ? shiftKey || /\d/.test(key) : /^[ -~]+$/.test(key);
  return ((!plain && physical) || key).toLowerCase();
}

// Tracks which keys are down. `repeat` is not enough: it starts afresh when another key is pressed.
export class HeldKeys {
  #down = new Set();
  #latest;
  #answering;

  constructor(signal) {
    const lift = ({ code }) => {
      // macOS reports no release for keys that were pressed together with Command.
      if (!code || code.startsWith("Meta")) this.#down.clear();
      else this.#down.delete(code);
      if (!this.#down.has(this.#answering)) this.#answering = undefined;
    };
    addEventListener("keyup", lift, { capture: true, signal });
    addEventListener("blur", lift, { signal });
  }

  // Returns whether the key was down already.
  press({ code, repeat }) {
    const held = repeat || this.#down.has(code);
    if (code && !MODIFIER.test(code)) this.#down.add((this.#latest = code));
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

// A letter acts at once, since waiting would slow every answer. If more letters show that it
// began a word, what it did is taken back.
export class TypingDetector {
  #letters = [];
  #typing = false;
  #at = -Infinity;

  end() {
    [this.#letters, this.#typing] = [[], false];
  }

  // Whether a key that is no letter belongs to a word being typed.
  goesOn({ timeStamp }) {
    if (!this.#typing || timeStamp - this.#at > WORD_MS) return (this.end(), false);
    this.#at = timeStamp;
    return true;
  }

  // Runs `command`, which may return its own reversal, unless the letter is part of a word.
  // Returns the word so far if it is.
  add(name, event, command) {
    const gap = event.timeStamp - this.#at;
    if (gap > WORD_MS || (!this.#typing && name === this.#letters.at(-1)?.name)) this.end();
    const before = this.#letters.at(-1);
    // An undo may rightly follow a slip at once, and so may the correction after the undo.
    const burst = before && gap < BURST_MS && name !== "u" && before.name !== "u";
    this.#typing ||= !command || Boolean(burst);
    this.#at = event.timeStamp;
    this.#letters.push({ name, text: event.key, reverse: !this.#typing && command(event) });
    if (!this.#typing) return null;
    for (const letter of [...this.#letters].reverse()) {
      if (typeof letter.reverse === "function") letter.reverse();
      letter.reverse = null;
    }
    return this.#letters.map(({ text }) => text).join("");
  }
}
