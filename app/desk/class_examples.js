// Shows the description and a few examples of the class that the labeler is considering.

import { el, fill } from "./dom.js";
import { view } from "./views/index.js";

const SETTLE_MS = 200; // a quick labeler, or a passing pointer, asks for nothing
const FRESH_MS = 30_000;
const FULL = 4;

export class Examples {
  node = el("section", { class: "examples", "aria-label": "Examples of a class" });
  #known = new Map();
  #wanted = null;
  #timer;

  constructor(desk) {
    this.desk = desk;
  }

  show(value) {
    if (value === this.#wanted) return;
    this.#wanted = value;
    clearTimeout(this.#timer);
    fill(this.node);
    if (value !== null) this.#timer = setTimeout(() => this.#draw(value), SETTLE_MS);
  }

  async #draw(value) {
    const { client, scheme, name } = this.desk;
    const known = this.#known.get(value);
    const mayHaveGrown = known?.examples.length < FULL && known.answered !== client.answered;
    if (!known || mayHaveGrown || Date.now() - known.at > FRESH_MS) {
      const { answered } = client;
      const examples = await client.examples(value).catch(() => null);
      if (examples) this.#known.set(value, { examples, answered, at: Date.now() });
    }
    if (value !== this.#wanted) return;
    // An input that is back on this desk must not show what it was called before.
    const held = new Set(client.cards.map(({ index }) => index));
    const examples = (this.#known.get(value)?.examples ?? []).filter((e) => !held.has(e.index));
    const { synonyms = [], description } = scheme.class_notes?.[value] ?? {};
    const about = [synonyms.join(", "), description].filter(Boolean).join(": ");
    if (!examples.length && !about) return;
    const tile = ({ preview, index }) =>
      el("div", { title: index === null ? "From the training set" : "Labeled in this run" }, [
        view(preview),
      ]);
    fill(
      this.node,
      el("p", {}, examples.length > 0 && "Examples of ", el("b", {}, el("bdi", {}, name(value)))),
      about && el("p", { dir: "auto" }, about),
      el("div", { class: "strip" }, examples.map(tile)),
    );
  }
}
