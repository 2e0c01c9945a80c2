// The labeler's own past answers, any of which can be corrected.

import { Tiles } from "./tiles.js";

export class History extends Tiles {
  ahead = 0;
  advances = false; // a stray key must not rewrite a good answer
  #before = null;
  #seen = new Set();
  #state = "due";

  constructor(desk) {
    super(
      desk,
      "Your answers, newest first. Click one, then give the right label.",
      desk.button("Older", "page"),
    );
  }

  // Waits until everything is saved, so that the newest answers are there.
  draw() {
    const { client } = this.desk;
    if (this.#state === "due" && client.problem && !this.tiles.length)
      this.setTiles([], "The history needs the server.");
    else if (this.#state === "due" && !client.problem && !client.unsent) this.turn();
    else this.mark();
  }

  async turn() {
    if (this.#state === "loading") return;
    this.#state = "loading";
    const past = await this.desk.client.history(this.#before).catch(() => null);
    this.#state = past ? "shown" : "due";
    if (!past) return;
    const isFirst = this.#before === null;
    if (!past.length && !isFirst) return this.desk.say("There is nothing older.");
    this.#before = past.at(-1)?.number ?? 0;
    const newest = past.filter(
      ({ card }) => !this.#seen.has(card.index) && this.#seen.add(card.index),
    );
    if (past.length && !newest.length) return this.turn();
    const tiles = newest.map((answer) => ({ card: answer.card, answer, decided: answer.decided }));
    if (isFirst && this.tiles.length)
      this.addTiles(tiles); // after what an undo has brought here
    else this.setTiles(tiles, "You have no answers yet.");
  }
}
