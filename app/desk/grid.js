// The grid of inputs. Each answer is saved at once, and a page stays until the labeler turns it.

import { Tiles } from "./tiles.js";

const PAGE = 24;

export class Grid extends Tiles {
  ahead = PAGE;

  constructor(desk) {
    super(
      desk,
      "Click inputs, then label them. ? marks a prediction.",
      desk.button("Select the rest", "rest"),
      desk.button("Next page", "page"),
    );
  }

  // A short page fills up as inputs arrive, until the labeler has begun on it.
  draw() {
    if (!this.tiles.length) return this.turn();
    const shown = new Set(this.tiles.map((tile) => tile.card.index));
    const room = this.tiles.some((tile) => tile.answer) ? 0 : Math.max(0, PAGE - shown.size);
    const more = this.desk.client.cards.filter((card) => !shown.has(card.index)).slice(0, room);
    this.addTiles(more.map((card) => ({ card })));
  }

  turn() {
    const tiles = this.desk.client.cards.slice(0, PAGE).map((card) => ({ card }));
    this.setTiles(tiles, this.desk.whyEmpty());
  }
}
