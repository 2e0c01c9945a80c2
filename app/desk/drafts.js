// Notes and sets that are not saved yet, or were undone. Each stays with the inputs that were
// chosen when it was entered.

import { el } from "./dom.js";
import { keyOf } from "./keymap.js";

export class Drafts {
  #byInput = new Map();
  #chosen = [];
  #ownNotes = []; // of the chosen inputs, where they differ and the field cannot show them
  field = el("input", {
    "aria-label": "Note",
    maxlength: 20000,
    dir: "auto",
    oninput: () =>
      this.#keep((i) => ({ note: `${this.#ownNotes[i] ?? ""} ${this.field.value}`.trim() })),
  });

  get writing() {
    return this.field.getRootNode().activeElement === this.field;
  }

  of({ index }) {
    return this.#byInput.get(index) ?? {};
  }

  choose(cards) {
    const notes = cards.map((card) => this.of(card).note ?? "");
    const differ = new Set(notes).size > 1;
    [this.#chosen, this.#ownNotes] = [cards, differ ? notes : []];
    this.field.value = differ ? "" : (notes[0] ?? "");
    this.field.disabled = !cards.length;
    this.field.placeholder = differ
      ? "Some have a note. This adds to it"
      : `Note (${keyOf("note")}), saved with your answer`;
  }

  keepSet(value) {
    this.#keep(() => ({ value }));
  }

  saved(entries) {
    for (const { card } of entries) this.#byInput.delete(card.index);
    this.field.blur();
  }

  undone(entries) {
    for (const { card, note, value } of entries) this.#byInput.set(card.index, { note, value });
  }

  #keep(draftAt) {
    this.#chosen.forEach((card, i) =>
      this.#byInput.set(card.index, { ...this.of(card), ...draftAt(i) }),
    );
  }
}
