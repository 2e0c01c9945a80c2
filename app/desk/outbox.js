// Actions that the server has not confirmed yet. They outlive a reload and a closed tab.
// Each has a key of its own in localStorage, so two tabs never overwrite each other's.

const FORMAT = "certpri/1";

// Returns how many actions wait for each run and labeler.
export function waitingAnswers() {
  let keys = [];
  try {
    keys = Object.keys(localStorage).filter((key) => key.startsWith(`${FORMAT}/`));
  } catch {} // storage is switched off, so nothing waits there
  const owners = keys.map((key) => key.split("/").slice(2, 4).join("/"));
  return [...new Set(owners)].map((owner) => {
    const [run, labeler] = owner.split("/").map(decodeURIComponent);
    return { run, labeler, count: owners.filter((other) => other === owner).length };
  });
}

export class Outbox {
  #prefix;
  #mine = new Map();
  #clock = 0;
  durable = true;

  constructor(run, labeler) {
    this.#prefix = `${FORMAT}/${run}/${encodeURIComponent(labeler)}/`;
  }

  add(action) {
    this.#clock = Math.max(this.#clock + 1, Date.now());
    const key = `${this.#prefix}${this.#clock}/${action.id}`;
    this.#mine.set(key, action);
    this.#withStorage((storage) => storage.setItem(key, JSON.stringify(action)));
  }

  // Oldest first, with those that an earlier page left behind.
  entries() {
    const all = new Map(this.#mine);
    this.#withStorage((storage) => {
      for (const key of Object.keys(storage)) {
        if (!key.startsWith(this.#prefix) || all.has(key)) continue;
        const action = JSON.parse(storage.getItem(key));
        if (action) all.set(key, action);
      }
    });
    return [...all].sort(([a], [b]) => (a < b ? -1 : 1));
  }

  remove(key) {
    this.#mine.delete(key);
    this.#withStorage((storage) => storage.removeItem(key));
  }

  #withStorage(use) {
    try {
      use(localStorage);
    } catch {
      this.durable = false; // storage is full or switched off; the page says so
    }
  }
}
