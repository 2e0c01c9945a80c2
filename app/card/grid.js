// A page of inputs. Each answer is saved at once, and the page stays until the labeler turns it.

import { button, el, fill } from "./dom.js";
import { view } from "./views/index.js";

const PAGE = 24;

export class Tiles {
  typing = false;
  tiles = [];
  #cursor = 0;
  #selected = new Set();
  #list = el("div", { class: "tiles" });

  constructor(desk, advice, ...tools) {
    this.desk = desk;
    const bar = el("div", { class: "tools" }, el("span", {}, advice), tools);
    this.node = el("div", { class: "page" }, bar, this.#list);
  }

  setTiles(tiles, emptyText) {
    [this.tiles, this.#cursor] = [tiles, 0];
    this.#selected.clear();
    this.shownAt = performance.now();
    for (const [i, tile] of tiles.entries()) {
      tile.caption = el("figcaption");
      const onclick = (event) => event.target.tagName !== "AUDIO" && this.#click(i, event);
      const attributes = { onclick, "data-index": tile.card.index };
      tile.node = el("figure", attributes, el("div", {}, view(tile.card.preview)), tile.caption);
    }
    const nodes = tiles.map((tile) => tile.node);
    fill(this.#list, nodes.length ? nodes : el("p", { class: "empty" }, emptyText));
    this.mark();
  }

  mark() {
    for (const [i, tile] of this.tiles.entries()) {
      const { node, caption, card, answer } = tile;
      const chosen = this.#selected.size ? this.#selected.has(tile) : i === this.#cursor;
      node.className = `${chosen ? "chosen" : ""} ${answer ? "answered" : ""}`;
      const hint = this.desk.hintOf(card);
      const suggestion = hint ? `Model: ${this.desk.name(hint.predicted)}` : "\u00a0";
      fill(caption, el("bdi", {}, answer ? `✓ ${this.desk.describe(answer)}` : suggestion));
      caption.title = answer?.note ?? caption.textContent;
    }
  }

  targets(event, tiles = this.#chosen()) {
    if (event.timeStamp < this.shownAt) return [];
    const seconds = (event.timeStamp - this.shownAt) / 1000 / tiles.length;
    return tiles.map(({ card, answer }) => ({ card, corrects: answer, seconds }));
  }

  answered(entries) {
    for (const entry of entries) this.#tileOf(entry).answer = entry;
    const last = this.tiles.indexOf(this.#tileOf(entries.at(-1)));
    this.#selected.clear();
    this.shownAt = performance.now();
    this.#moveTo(last + 1);
    this.desk.showHint(null);
  }

  undone(entries) {
    for (const entry of entries) {
      const tile = this.#tileOf(entry);
      if (tile) tile.answer = entry.corrects;
    }
    this.mark();
  }

  key(name) {
    const across = getComputedStyle(this.#list).gridTemplateColumns.split(" ").length;
    const step = { arrowleft: -1, arrowright: 1, arrowup: -across, arrowdown: across }[name];
    if (step) {
      this.#selected.clear();
      this.#moveTo(Math.max(0, Math.min(this.tiles.length - 1, this.#cursor + step)));
    } else if (name === "z") this.zoom();
    else if (name === "enter") this.turn();
    return Boolean(step) || name === "z" || name === "enter";
  }

  zoom() {
    this.#list.classList.toggle("large");
  }

  // Tiles below the fold have not been seen, so they stay out.
  selectAll() {
    const fold = this.#list.getBoundingClientRect().bottom;
    const seen = (tile) => tile.caption.getBoundingClientRect().top <= fold;
    this.#selected = new Set(this.tiles.filter((tile) => !tile.answer && seen(tile)));
    this.mark();
  }

  #chosen() {
    const chosen = this.tiles.filter((tile) => this.#selected.has(tile));
    return chosen.length ? chosen : this.tiles.slice(this.#cursor, this.#cursor + 1);
  }

  #tileOf({ card }) {
    return this.tiles.find((tile) => tile.card.index === card.index);
  }

  // Past the last tile nothing is chosen, so one key too many corrects nothing.
  #moveTo(position) {
    this.#cursor = position;
    this.tiles[position]?.node.scrollIntoView({ block: "nearest" });
    this.mark();
  }

  #click(position, event) {
    const range = [this.#cursor, position].sort((a, b) => a - b);
    if (event.shiftKey) this.tiles.slice(range[0], range[1] + 1).forEach((t) => this.#selected.add(t));
    else if (!this.#selected.delete(this.tiles[position])) this.#selected.add(this.tiles[position]);
    this.#cursor = position;
    this.mark();
  }
}

export class Grid extends Tiles {
  ahead = PAGE;

  constructor(desk) {
    super(
      desk,
      "Click inputs, then give their label.",
      button("Select the rest", null, () => this.selectAll()),
      button("Next page", "↵", () => this.turn()),
    );
  }

  draw() {
    const untouched = this.tiles.length < PAGE && !this.tiles.some((tile) => tile.answer);
    const more = this.desk.link.cards.length > this.tiles.length;
    if (!this.tiles.length || (untouched && more)) this.turn();
    else this.mark();
  }

  turn() {
    const cards = this.desk.link.cards.slice(0, PAGE);
    this.setTiles(cards.map((card) => ({ card })), this.desk.whyEmpty());
  }
}
