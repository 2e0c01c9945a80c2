// The desk's main mode, which shows one large input at a time.

import { el, fill } from "./dom.js";
import { REACTION_MS } from "./key_guards.js";
import { view } from "./views/index.js";

const SURPRISE_MS = 400;
const SCROLL_PX = 80;
const ZOOMS = [1, 2, 4];

export class SingleInput {
  ahead = 12;
  node = el("div", { class: "stage", role: "group", "aria-label": "The input", tabindex: 0 });
  #card;
  #views = new WeakMap();
  #seenAt = Infinity;
  #zoom = 0;

  constructor(desk) {
    this.desk = desk;
    this.node.addEventListener(
      "click",
      (event) => event.target.tagName === "IMG" && this.zoom(event),
    );
  }

  // `expected` is false when the server, not a key, changed the input.
  draw(expected) {
    const [card, ...next] = this.desk.client.cards;
    // What the labeler is typing is meant for the input on show, even if it is no longer theirs.
    const { picker, drafts } = this.desk;
    if (this.#card && !expected && (picker.typing || drafts.writing)) return;
    if (card !== this.#card) {
      const surprise = Boolean(this.#card) && !expected;
      this.#card = card;
      this.#show(card, surprise ? SURPRISE_MS : 0);
      this.desk.showChoice();
    }
    if (!card) fill(this.node, el("p", { class: "empty" }, this.desk.whyEmpty()));
    for (const upcoming of next.slice(0, 3)) this.#viewOf(upcoming);
  }

  chosen() {
    return this.#card ? [{ card: this.#card }] : [];
  }

  // A key that went down before anyone could take this input in was meant for another one.
  targets(event) {
    if (!this.#card) return this.desk.refuse("Not saved: there is no input on the desk.");
    if (event.timeStamp < this.#seenAt + REACTION_MS) return this.desk.tooQuick();
    return [{ card: this.#card, seconds: (event.timeStamp - this.#seenAt) / 1000 }];
  }

  answered() {
    this.draw(true);
  }

  undone() {
    this.draw(true);
  }

  key({ key, shiftKey }) {
    const player = key === " " && this.node.querySelector("audio");
    const [page, all] = [0.85 * this.node.clientHeight, this.node.scrollHeight];
    const scroll = {
      ArrowUp: -SCROLL_PX,
      ArrowDown: SCROLL_PX,
      PageUp: -page,
      PageDown: page,
      " ": shiftKey ? -page : page,
      Home: -all,
      End: all,
    }[key];
    if (player) player.paused ? player.play().catch(() => {}) : player.pause();
    else if (scroll) this.node.scrollBy(0, scroll);
    else return false;
    return true;
  }

  zoom(click) {
    const { node } = this;
    const picture = click?.target;
    const x = picture ? click.offsetX / picture.clientWidth : 0.5;
    const y = picture ? click.offsetY / picture.clientHeight : 0.5;
    this.#zoom = (this.#zoom + 1) % ZOOMS.length;
    node.style.setProperty("--zoom", ZOOMS[this.#zoom]);
    if (!node.querySelector("img")) return;
    node.scrollTo(
      x * node.scrollWidth - node.clientWidth / 2,
      y * node.scrollHeight - node.clientHeight / 2,
    );
  }

  #show(card, delay) {
    const { node } = this;
    this.#seenAt = Infinity;
    delete node.dataset.shown;
    if (!card) return;
    if (node.querySelector("img")) node.style.setProperty("--zoom", ZOOMS[(this.#zoom = 0)]);
    const { element, decoded } = this.#viewOf(card);
    fill(node, element);
    node.scrollTo(0, 0);
    if (delay) this.desk.say("That input was labeled elsewhere. Here is the next one.");
    const seen = () => {
      if (this.#card !== card) return;
      this.#seenAt = performance.now();
      node.dataset.shown = card.index;
    };
    decoded.then(() => requestAnimationFrame(delay ? () => setTimeout(seen, delay) : seen));
  }

  #viewOf(card) {
    if (!this.#views.has(card)) {
      const element = view(card.preview);
      const picture = element.querySelector("img") ?? element;
      const decoded = Promise.resolve(picture.decode?.()).catch(() => {});
      this.#views.set(card, { element, decoded });
    }
    return this.#views.get(card);
  }
}
