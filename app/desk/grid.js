// The grid of inputs. Each answer is saved at once, and a page stays until the labeler turns it.

import { button, el, fill } from "./dom.js";
import { REACTION_MS } from "./key_guards.js";
import { view } from "./views/index.js";

const PAGE = 24;

export class Tiles {
  typing = false;
  advances = true; // the first tile starts out chosen, and each answer moves on to the next
  tiles = [];
  #cursor = 0;
  #answeredAt = 0;
  #selected = new Set();
  #offered = [];
  #list = el("div", { class: "tiles", "aria-label": "Inputs", tabindex: 0 });

  constructor(desk, advice, ...tools) {
    this.desk = desk;
    const bar = el("div", { class: "tools" }, el("span", {}, advice), tools);
    this.node = el("div", { class: "page" }, bar, this.#list);
  }

  setTiles(tiles, emptyText) {
    [this.tiles, this.#cursor] = [[], this.advances ? 0 : -1];
    this.#selected.clear();
    this.#answeredAt = performance.now();
    fill(this.#list, !tiles.length && el("p", { class: "empty" }, emptyText));
    this.addTiles(tiles);
  }

  // Leaves the cursor and the selection as they are.
  addTiles(tiles) {
    for (const tile of tiles) {
      const position = this.tiles.push(tile) - 1;
      const onclick = (event) => event.target.tagName !== "AUDIO" && this.#click(position, event);
      const { index } = tile.card;
      const attributes = { onclick, role: "option", id: `tile-${index}`, "data-index": index };
      tile.shownAt = performance.now();
      tile.caption = el("p", { class: "caption" });
      tile.node = el("figure", attributes, el("div", {}, view(tile.card.preview)), tile.caption);
      this.#list.append(tile.node);
    }
    this.mark();
  }

  mark() {
    const held = new Set(this.desk.client.cards.map((card) => card.index));
    const chosen = new Set(this.chosen());
    for (const tile of this.tiles) {
      const { node, caption, card, answer } = tile;
      const lost = !answer && !held.has(card.index);
      node.classList.toggle("answered", Boolean(answer));
      node.classList.toggle("lost", lost);
      node.ariaSelected = chosen.has(tile);
      node.ariaCurrent = tile === this.tiles[this.#cursor] || null;
      const hint = this.desk.hintOf(card);
      const suggestion = hint ? `${this.desk.name(hint.predicted)}?` : "\u00a0";
      const open = lost ? "Taken elsewhere" : suggestion;
      fill(caption, el("bdi", {}, answer ? `✓ ${this.desk.describe(answer)}` : open));
      caption.title = answer?.note ?? caption.textContent;
    }
    this.#list.role = this.tiles.length ? "listbox" : "group";
    this.#list.ariaMultiSelectable = this.tiles.length > 0 || null;
    const current = this.tiles[this.#cursor]?.node.id;
    if (current) this.#list.setAttribute("aria-activedescendant", current);
    else this.#list.removeAttribute("aria-activedescendant");
    // A reply from the server must not clear what the labeler has begun to enter.
    const offered = [...chosen].flatMap((tile) => [tile, tile.answer]);
    const same = offered.length === this.#offered.length;
    if (same && offered.every((each, i) => each === this.#offered[i])) return;
    this.#offered = offered;
    this.desk.showChoice();
  }

  targets(event) {
    const tiles = this.chosen();
    if (!tiles.length) this.desk.warn("Not saved: no input is chosen. Click one first.");
    const unseen = (tile) => event.timeStamp < tile.shownAt + REACTION_MS;
    if (tiles.some(unseen)) return this.desk.tooQuick();
    const seconds = Math.max(0, event.timeStamp - this.#answeredAt) / 1000 / tiles.length;
    return tiles.map(({ card, answer }) => ({ card, corrects: answer, seconds }));
  }

  answered(entries) {
    const tiles = entries.map((entry) => this.#tileOf(entry));
    tiles.forEach((tile, i) => tile && (tile.answer = entries[i]));
    this.#answeredAt = performance.now();
    this.#moveTo(this.advances ? this.tiles.indexOf(tiles.at(-1)) + 1 : -1);
  }

  // What was undone is chosen again, so the next key corrects it. Returns whether it is on this page.
  undone(entries) {
    const tiles = entries.map((entry) => this.#tileOf(entry));
    tiles.forEach((tile, i) => tile && (tile.answer = entries[i].corrects));
    const here = tiles.length > 0 && tiles.every(Boolean);
    if (here) this.#moveTo(this.tiles.indexOf(tiles[0]), tiles.length > 1 ? tiles : []);
    else this.#moveTo(entries.length ? this.tiles.length : this.#cursor);
    return here;
  }

  key(name) {
    const across = getComputedStyle(this.#list).gridTemplateColumns.split(" ").length;
    const step = { arrowleft: -1, arrowright: 1, arrowup: -across, arrowdown: across }[name];
    if (step) this.#moveTo(Math.max(0, Math.min(this.tiles.length - 1, this.#cursor + step)));
    else if (name === "enter") this.turn();
    return Boolean(step) || name === "enter";
  }

  zoom() {
    this.#list.classList.toggle("large");
  }

  // Tiles below the fold have not been seen, so they stay out.
  selectAll() {
    const open = (tile) => !tile.answer && !tile.node.matches(".lost");
    this.#selected = new Set(this.tiles.filter((tile) => open(tile) && !this.#belowFold(tile, 1)));
    this.mark();
  }

  chosen() {
    const chosen = this.tiles.filter((tile) => this.#selected.has(tile));
    return chosen.length ? chosen : this.tiles.filter((_, i) => i === this.#cursor);
  }

  // Whether less than this share of a tile's input is above the lower edge of the list.
  #belowFold({ node }, share) {
    const { top, height } = node.firstChild.getBoundingClientRect();
    return top + share * height > this.#list.getBoundingClientRect().bottom + 1;
  }

  #tileOf({ card }) {
    return this.tiles.find((tile) => tile.card.index === card.index);
  }

  // Past the last tile nothing is chosen, so one key too many corrects nothing.
  #moveTo(position, selected = []) {
    [this.#cursor, this.#selected] = [position, new Set(selected)];
    const hidden = this.tiles.filter((tile) => this.#belowFold(tile, 0.5));
    this.tiles[position]?.node.scrollIntoView({ block: "nearest" });
    for (const tile of hidden) if (!this.#belowFold(tile, 0.5)) tile.shownAt = performance.now();
    this.mark();
  }

  #click(position, event) {
    const range = [Math.max(0, this.#cursor), position].sort((a, b) => a - b);
    if (event.shiftKey)
      this.tiles.slice(range[0], range[1] + 1).forEach((t) => this.#selected.add(t));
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
      "Click inputs, then give their label. A name with ? is the model's prediction.",
      button("Select the rest", null, () => this.selectAll()),
      button("Next page", !desk.picker.takesEnter && "↵", () => this.turn()),
    );
  }

  // A short page fills up as inputs arrive, until the labeler has begun on it.
  draw() {
    if (!this.tiles.length) return this.turn();
    const shown = new Set(this.tiles.map((tile) => tile.card.index));
    const room = this.tiles.some((tile) => tile.answer) ? 0 : PAGE - this.tiles.length;
    const more = this.desk.client.cards.filter((card) => !shown.has(card.index)).slice(0, room);
    this.addTiles(more.map((card) => ({ card })));
  }

  undone(entries) {
    if (super.undone(entries) || entries.every((entry) => entry.corrects)) return;
    this.turn();
    super.undone(entries);
  }

  turn() {
    const tiles = this.desk.client.cards.slice(0, PAGE).map((card) => ({ card }));
    this.setTiles(tiles, this.desk.whyEmpty());
  }
}
