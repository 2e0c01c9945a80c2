// The picker for a set of classes. It starts from the model's set, and Enter saves it.

import { ClassPicker } from "./class_picker.js";

export class SetPicker extends ClassPicker {
  members = new Set();
  #mixed = false; // the chosen inputs have different predictions, and no class was picked yet

  get keys() {
    return [
      ...super.keys,
      ["Shift+↵", "Take the marked match out of the set, where Enter adds it"],
    ];
  }

  show(next) {
    [this.members, this.#mixed] = [new Set(next.start ?? []), next.mixed];
    super.show(next);
  }

  pick(value, event, wanted = !this.members.has(value)) {
    if (wanted) this.members.add(value);
    else this.members.delete(value);
    this.#mixed = false;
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
    const set = [...this.members].sort((a, b) => a - b);
    if (this.hint && String(set) === String(this.hint.predicted)) return null;
    return { label: `Save: ${calls.name(set)}`, action: (event) => calls.choose(set, event) };
  }
}
