// The picker for regression: a field for each output.

import { el, exactNumber, shortNumber } from "./dom.js";

const READING_MS = 400; // nobody reads a question and answers it sooner

// Returns the number, or else a sentence that says what is wrong. The server sends its own
// notations, so the desk reads a number as `typed_number` does, and goes on doing so offline.
function read(text, { notations, largest }) {
  const typed = text.normalize("NFKC").replaceAll("−", "-").trim();
  const [point, comma] = notations.map(([pattern, group]) => {
    const plain = typed.replaceAll(group, "").replaceAll(" ", "").replace(",", ".");
    return new RegExp(`^(?:${pattern})$`).test(typed) ? Number(plain) : undefined;
  });
  if (typed.includes(",") && point !== undefined && comma !== undefined)
    return `${typed} could be ${comma} or ${point}. Type the one that you mean.`;
  const value = point ?? comma;
  return Math.abs(value) < largest ? value : `“${typed}” is not a number such as 12.5 or 12,5.`;
}

export class NumberPicker {
  keys = [["0–9", "Type the true value, such as 12.5 or 12,5"]];
  #doubted = null;

  constructor(scheme, calls) {
    Object.assign(this, { scheme, calls });
    this.fields = Array.from({ length: scheme.n_outputs }, (_, i) => {
      const name = scheme.n_outputs > 1 ? `True value ${i + 1}` : "True value";
      const looks = { placeholder: name, "aria-label": name, autocomplete: "off" };
      return el("input", { ...looks, oninput: calls.changed });
    });
    this.node = el("div", { class: "numbers" }, this.fields);
  }

  get typing() {
    return this.fields.some((field) => field.value !== "");
  }

  show() {}

  key() {
    return false;
  }

  focus() {
    if (!this.node.contains(this.node.getRootNode().activeElement))
      (this.fields.find((field) => !field.value) ?? this.fields[0]).focus({ preventScroll: true });
  }

  // The focus stays, or a tablet's keyboard would close after each answer.
  clear() {
    const focused = this.node.contains(this.node.getRootNode().activeElement);
    for (const field of this.fields) field.value = "";
    if (focused) this.fields[0].focus({ preventScroll: true });
    this.#doubted = null;
    this.calls.changed();
  }

  // Brings back what an undo took away. It is selected, so that typing replaces it.
  restore(value) {
    [value].flat().forEach((number, i) => (this.fields[i].value = number));
    this.fields[0].focus({ preventScroll: true });
    this.fields[0].select();
    this.calls.changed();
  }

  onEnter() {
    if (!this.typing) return null;
    const values = this.fields.map((field) => read(field.value, this.scheme.numbers));
    const wrong = values.findIndex((value) => typeof value === "string");
    if (wrong < 0) {
      const action = (event) => this.#save(values, event);
      return { label: `Save: ${this.calls.name(values)}`, saves: true, action };
    }
    const { value, placeholder } = this.fields[wrong];
    const problem = value ? values[wrong] : `${placeholder} is missing.`;
    return {
      label: problem.includes("could be") ? problem : "Not a number yet",
      action: () => this.#refuse(wrong, problem),
    };
  }

  #save(values, event) {
    const { ranges } = this.scheme;
    const far = values.findIndex((x, i) => x < ranges?.[i].least || x > ranges?.[i].most);
    const asked = this.#doubted?.values === String(values);
    if (far < 0 || (asked && event.timeStamp > this.#doubted.at + READING_MS))
      return this.calls.choose(values.length > 1 ? values : values[0], event);
    if (!asked) this.#doubted = { values: String(values), at: event.timeStamp };
    const [low, high] = [ranges[far].low, ranges[far].high].map(shortNumber);
    this.#refuse(
      far,
      `${exactNumber(values[far])} is far outside the model's predictions, ${low} to ${high}. ` +
        "Correct it, or save again to confirm.",
    );
  }

  #refuse(place, problem) {
    this.calls.warn(`Not saved: ${problem}`);
    this.fields[place].focus();
  }
}
