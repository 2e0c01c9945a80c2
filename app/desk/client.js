// The desk's state and its requests to the server. A key press changes the state at once, and
// saving follows in the background.

import { Outbox } from "./outbox.js";
import { problemOf, request } from "./request.js";

const ACTIONS_A_REQUEST = 100;
const TIMEOUT_MS = 20_000;
const RETRY_MS = 1000;
const POLL_MS = 4000;
const IDLE_MS = 10 * 60_000;
const LINGER_MS = 3000;
const BEACON_MS = 300;
const GONE = 410;

const clients = new Map();

// One client for each run and labeler, which goes on saving when Streamlit redraws the page.
export function clientFor({ run, labeler }) {
  const key = JSON.stringify([run, labeler]);
  if (!clients.has(key)) clients.set(key, new Client(run, labeler));
  return clients.get(key);
}

const newId = () =>
  Array.from(crypto.getRandomValues(new Uint8Array(16)), (byte) =>
    byte.toString(16).padStart(2, "0"),
  ).join("");

class Client {
  cards = []; // leased and unanswered, in the order of showing
  done = []; // for undo: each step lists the entries that one key press made
  policy = null; // from the server's last reply
  problem = null;
  deleted = false;
  answered = 0;
  refusals = [];
  overruled = 0; // answers that were stored, but to inputs that a lead has decided
  #listener = null;
  #wanted = { count: 0, chosen: null };
  #busy = false;
  #again = false;
  #timer;
  #tabs;
  #primed = false;
  #activeAt = Date.now();

  constructor(run, labeler) {
    Object.assign(this, { run, labeler, outbox: new Outbox(run, labeler) });
    const wake = () => this.#listener && !document.hidden && this.touch(true);
    for (const name of ["focus", "online"]) addEventListener(name, wake);
    document.addEventListener("visibilitychange", wake);
    // One person's tabs share their leases, so when one answers or lets go, the others ask again.
    this.#tabs = new BroadcastChannel(`certpri/${run}/${labeler}`);
    this.#tabs.onmessage = () => setTimeout(wake, BEACON_MS);
    addEventListener("pagehide", () => this.#release());
    addEventListener("beforeunload", (event) => {
      if (this.unsent && !this.deleted && (this.problem || !this.outbox.durable))
        event.preventDefault();
    });
  }

  get ready() {
    return this.#primed && this.policy !== null;
  }

  get unsent() {
    return this.outbox.entries().length;
  }

  attach(listener) {
    this.#listener = listener;
  }

  detach(listener) {
    if (this.#listener !== listener) return;
    this.#listener = null;
    setTimeout(() => this.#listener || this.#release(), LINGER_MS);
  }

  want(count, chosen = null) {
    if (String(chosen) !== String(this.#wanted.chosen)) [this.cards, this.policy] = [[], null];
    this.#wanted = { count, chosen };
    this.touch(true);
  }

  // Someone is at the desk. After a long absence the leases may be gone, so ask again.
  touch(force = false) {
    const away = Date.now() - this.#activeAt > IDLE_MS;
    this.#activeAt = Date.now();
    if (force || away) this.sync();
  }

  // Each entry has a card, a kind, and maybe a value, a note and the answer that it `corrects`.
  act(entries) {
    for (const entry of entries) {
      const { card, kind, value, note, blind, seconds } = entry;
      entry.id = newId();
      this.outbox.add({ id: entry.id, index: card.index, kind, value, note, blind, seconds });
      this.cards = this.cards.filter((other) => other.index !== card.index);
      this.answered += adds(entry);
    }
    this.done.push(entries);
    this.touch(true);
  }

  undo() {
    const entries = this.done.pop() ?? [];
    for (const entry of [...entries].reverse()) {
      const { card, id } = entry;
      this.outbox.add({ id: newId(), index: card.index, kind: "undo", target: id });
      this.answered -= adds(entry);
      if (entry.corrects) continue;
      const rest = this.cards.filter((other) => other.index !== card.index);
      this.cards = [{ ...card, pinned: true }, ...rest];
    }
    this.touch(true);
    return entries;
  }

  history(before = null) {
    return this.#post("history", { before });
  }

  examples(value) {
    return this.#post("examples", { value });
  }

  async sync() {
    if (this.#busy) return void (this.#again = true);
    [this.#busy, this.#again] = [true, false];
    clearTimeout(this.#timer);
    const sent = this.outbox.entries().slice(0, ACTIONS_A_REQUEST);
    const wanted = this.#wanted;
    try {
      const reply = await this.#post("sync", {
        ...(this.#listener ? wanted : {}),
        actions: sent.map(([, action]) => action),
        have: this.cards.map((card) => card.index),
      });
      for (const [key] of sent) this.outbox.remove(key);
      if (sent.length) this.#tabs.postMessage("answered");
      this.refusals.push(...Object.values(reply.refused));
      this.overruled += reply.overruled.length;
      this.problem = null;
      if (wanted === this.#wanted) this.#accept(reply);
      if (!this.#primed) {
        this.#listener?.();
        await this.#catchUp();
      }
    } catch (error) {
      this.problem = problemOf(error);
      if (error.status === GONE) [this.deleted, this.cards] = [true, []];
    }
    this.#busy = false;
    this.#listener?.();
    this.#planNext();
  }

  // The count and undo also cover what was labeled before this page was loaded.
  async #catchUp() {
    const [past, stored] = await Promise.all([this.history(), this.#post("answered", {})]);
    const unsent = new Set(this.outbox.entries().map(([, action]) => action.id));
    const pending = this.done.flat().filter((entry) => unsent.has(entry.id));
    this.answered = pending.reduce((count, entry) => count + adds(entry), stored);
    const known = new Set(this.done.flat().map((entry) => entry.id));
    const earlier = past.filter(({ id }) => !known.has(id)).reverse();
    this.done.unshift(...earlier.map((entry) => [entry]));
    this.#primed = true;
  }

  #accept(reply) {
    const lastUnsent = new Map(this.outbox.entries().map(([, { index, kind }]) => [index, kind]));
    const answered = (index) => (lastUnsent.get(index) ?? "undo") !== "undo";
    const held = new Set(reply.held);
    const kept = this.cards.filter((card) => card.pinned || held.has(card.index));
    const shown = new Set(kept.map((card) => card.index));
    const added = reply.cards.filter(({ index }) => !shown.has(index) && !answered(index));
    this.cards = [...kept, ...added];
    this.policy = reply;
  }

  #planNext() {
    if (this.deleted) return;
    const unsent = this.unsent;
    if (!this.problem && (this.#again || unsent)) return void this.sync();
    if (!unsent && !this.#listener) return;
    const renew = Math.min(30_000, ((this.policy?.lease_seconds ?? 90) * 1000) / 3);
    const delay = this.problem ? RETRY_MS : this.cards.length ? renew : POLL_MS;
    this.#timer = setTimeout(() => {
      const present = this.#listener && !document.hidden && Date.now() - this.#activeAt < IDLE_MS;
      if (present || this.unsent) this.sync();
    }, delay);
  }

  // Unsent labels keep their leases, so that nobody else labels those inputs meanwhile.
  #release() {
    if (this.unsent || !this.cards.length) return;
    [this.cards, this.policy] = [[], null];
    navigator.sendBeacon(`/desk/${this.run}/release`, JSON.stringify({ labeler: this.labeler }));
    this.#tabs.postMessage("released");
  }

  async #post(verb, message) {
    const response = await request(`/desk/${this.run}/${verb}`, {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify({ labeler: this.labeler, ...message }),
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    return response.json();
  }
}

const counts = (entry) => Boolean(entry) && entry.kind !== "skip";
const adds = (entry) => Number(counts(entry) && !counts(entry.corrects));
