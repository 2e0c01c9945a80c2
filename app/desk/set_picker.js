// The picker for a set of classes. It starts from the model's set, and Enter saves it.

import { ClassPicker } from "./class_picker.js";

export class SetPicker extends ClassPicker {
  members = new Set();
  #mixed = false; // the chosen inputs have different predictions, and no class was picked yet
  #blank = false; // the set is empty only because there is nothing to start from

  get keys() {
    return [
      ...super.keys,
      ["Shift+↵", "Take the marked match out of the set, where Enter adds it"],
    ];
  }

  show(next) {
    [this.members, this.#mixed] = [new Set(next.start ?? []), next.mixed];
    this.#blank = !next.start;
    super.show(next);
  }

  pick(value, event, wanted = !this.members.has(value)) {
    if (wanted) this.members.add(value);
    else this.members.delete(value);
    this.#edited();
    if (this.typing) this.clear();
    else this.draw();
  }

  onEnter() {
    const { marked, calls } = this;
    // A typed name never takes its class out, whether or not the model had predicted it.
    if (marked !== undefined) {
      const label = `${this.members.has(marked) ? "Keep" : "Add"}: ${calls.name(marked)}`;
      return { label, action: (event) => this.pick(marked, event, !event.shiftKey) };
    }
    if (this.typing || this.#mixed) return super.onEnter();
    // One Enter too many must not give the next input an empty set.
    if (this.#blank)
      return { label: "Choose none of the classes", action: () => (this.#edited(), this.draw()) };
    const set = this.#sorted;
    if (this.hint && String(set) === String(this.hint.predicted)) return null;
    return {
      label: `Save: ${calls.name(set)}`,
      saves: true,
      action: (event) => calls.choose(set, event),
    };
  }

  get #sorted() {
    return [...this.members].sort((a, b) => a - b);
  }

  #edited() {
    this.#mixed = this.#blank = false;
    this.calls.edited(this.#sorted);
  }
}
