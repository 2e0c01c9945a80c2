// A page of inputs as tiles, of which some are chosen. The grid and the history build on it.

import { el, fill } from "./dom.js";
import { REACTION_MS } from "./key_guards.js";
import { view } from "./views/index.js";

const NOTE_LETTERS = 60;
const isOpen = (tile) => !tile.answer && !tile.lost;

export class Tiles {
  // The cursor then starts on the first tile, moves on with each answer, and takes no answered one.
  advances = true;
  tiles = [];
  #cursor;
  #answeredAt = performance.now();
  #selected = new Set();
  #offered = [];
  #list = el("div", { class: "tiles", "aria-label": "Inputs", tabindex: 0 });

  constructor(desk, advice, ...tools) {
    this.desk = desk;
    const bar = el("div", { class: "tools" }, el("span", {}, advice), tools);
    this.node = el("div", { class: "page" }, bar, this.#list);
  }

  setTiles(tiles, emptyText) {
    [this.tiles, this.#cursor] = [[], this.advances ? tiles[0] : undefined];
    this.#selected.clear();
    this.#answeredAt = performance.now();
    fill(this.#list, !tiles.length && el("p", { class: "empty" }, emptyText));
    this.addTiles(tiles);
  }

  // Leaves the cursor and the selection as they are, and adds no input twice.
  addTiles(tiles, { first = false } = {}) {
    const added = tiles.filter((tile) => !this.#tileOf(tile));
    for (const tile of added) {
      const onclick = (event) => event.target.tagName !== "AUDIO" && this.#select(tile, event);
      const { index } = tile.card;
      const attributes = { onclick, role: "option", id: `tile-${index}`, "data-index": index };
      tile.shownAt = performance.now();
      tile.caption = el("bdi");
      const caption = el("p", { class: "caption" }, tile.caption);
      tile.node = el("figure", attributes, el("div", {}, view(tile.card.preview)), caption);
    }
    if (added.length && !this.tiles.length) fill(this.#list);
    this.#list[first ? "prepend" : "append"](...added.map((tile) => tile.node));
    this.tiles = first ? [...added, ...this.tiles] : [...this.tiles, ...added];
    this.mark();
  }

  mark() {
    const { desk } = this;
    const held = new Set(desk.client.cards.map((card) => card.index));
    for (const tile of this.tiles) tile.lost = !tile.answer && !held.has(tile.card.index);
    const chosen = new Set(this.chosen());
    for (const tile of this.tiles) {
      const { node, caption, card, answer, lost, decided } = tile;
      node.classList.toggle("answered", Boolean(answer));
      node.classList.toggle("lost", lost);
      node.ariaSelected = chosen.has(tile);
      node.ariaCurrent = tile === this.#cursor || null;
      const hint = desk.hintOf(card);
      const open = lost ? "Taken elsewhere" : hint ? `${desk.predictionOf(hint)}?` : "\u00a0";
      const text = answer ? `✓ ${desk.describe(answer)}` : open;
      const note = answer?.note && `“${answer.note.slice(0, NOTE_LETTERS)}”`;
      caption.textContent = [text, note, decided && "a lead has decided"]
        .filter(Boolean)
        .join(" · ");
      caption.title = answer?.note ?? caption.textContent;
    }
    this.#list.role = this.tiles.length ? "listbox" : "group";
    this.#list.ariaMultiSelectable = this.tiles.length > 0 || null;
    if (this.#cursor) this.#list.setAttribute("aria-activedescendant", this.#cursor.node.id);
    else this.#list.removeAttribute("aria-activedescendant");
    // A reply from the server must not clear what the labeler has begun to enter.
    const offered = [...chosen].flatMap((tile) => [tile, tile.answer]);
    const same = offered.length === this.#offered.length;
    if (same && offered.every((each, i) => each === this.#offered[i])) return;
    this.#offered = offered;
    desk.showChoice();
  }

  chosen() {
    const selected = this.tiles.filter((tile) => this.#selected.has(tile));
    if (selected.length || !this.#cursor) return selected;
    return this.advances && this.#cursor.answer ? [] : [this.#cursor];
  }

  targets(event) {
    const tiles = this.chosen();
    if (!tiles.length && this.#cursor)
      return this.desk.refuse("Not saved: that one is answered. To correct it, click it first.");
    if (!tiles.length) return this.desk.refuse("Not saved: no input is chosen. Click one first.");
    const unseen = (tile) => event.timeStamp < tile.shownAt + REACTION_MS;
    if (tiles.some(unseen)) return this.desk.tooQuick();
    const seconds = Math.max(0, event.timeStamp - this.#answeredAt) / 1000 / tiles.length;
    return tiles.map(({ card, answer }) => ({ card, corrects: answer, seconds }));
  }

  // Past the last open tile nothing is chosen, so one key too many changes nothing.
  answered(entries) {
    const tiles = entries.map((entry) => Object.assign(this.#tileOf(entry), { answer: entry }));
    this.#answeredAt = performance.now();
    const later = this.advances ? this.tiles.slice(this.tiles.indexOf(tiles.at(-1)) + 1) : [];
    this.#moveTo(later.find(isOpen));
  }

  // What was undone is on the page and chosen again, so the next answer goes to it.
  undone(entries) {
    const fresh = entries.map(({ card }) => ({ card }));
    this.addTiles(fresh, { first: true });
    const tiles = entries.map((one) => Object.assign(this.#tileOf(one), { answer: one.corrects }));
    this.#moveTo(tiles[0], tiles.length > 1 || tiles[0].answer ? tiles : []);
  }

  key({ key, repeat }) {
    const across = getComputedStyle(this.#list).gridTemplateColumns.split(" ").length;
    const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -across, ArrowDown: across }[key];
    const { tiles } = this;
    const from = this.#cursor ? tiles.indexOf(this.#cursor) : step > 0 ? -step : tiles.length;
    const next = tiles[Math.max(0, Math.min(tiles.length - 1, from + step))];
    if (step) this.#moveTo(next, this.#selected);
    else if (key === " " && this.#cursor && !repeat) this.#select(this.#cursor, {});
    return Boolean(step) || key === " ";
  }

  zoom() {
    this.#list.classList.toggle("large");
  }

  // Tiles below the fold have not been seen, so they stay out.
  selectAll() {
    this.#selected = new Set(this.tiles.filter((one) => isOpen(one) && !this.#belowFold(one, 1)));
    this.mark();
  }

  // Whether less than this share of a tile's input is above the lower edge of the list.
  #belowFold({ node }, share) {
    const { top, height } = node.firstChild.getBoundingClientRect();
    return top + share * height > this.#list.getBoundingClientRect().bottom + 1;
  }

  #tileOf({ card }) {
    return this.tiles.find((tile) => tile.card.index === card.index);
  }

  #moveTo(tile, selected = []) {
    [this.#cursor, this.#selected] = [tile, new Set(selected)];
    const hidden = this.tiles.filter((each) => this.#belowFold(each, 0.5));
    tile?.node.scrollIntoView({ block: "nearest" });
    for (const each of hidden) if (!this.#belowFold(each, 0.5)) each.shownAt = performance.now();
    this.mark();
  }

  #select(tile, { shiftKey }) {
    const ends = [this.#cursor ?? tile, tile].map((end) => this.tiles.indexOf(end));
    const range = this.tiles.slice(Math.min(...ends), Math.max(...ends) + 1);
    if (shiftKey)
      for (const one of this.advances ? range.filter(isOpen) : range) this.#selected.add(one);
    else if (!this.#selected.delete(tile)) this.#selected.add(tile);
    this.#cursor = tile;
    this.mark();
  }
}
