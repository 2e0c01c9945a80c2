// The picker for one class: a search, and a list whose classes have digit keys.

import { searcher } from "./class_search.js";
import { digitKeys, FEW_CLASSES } from "./digit_keys.js";
import { button, el, fill } from "./dom.js";
import { digitOf, ENTER } from "./keymap.js";

const SHORT_NAME = 12;
const ALL_LISTED = 50;
const DRAWN_AT_ONCE = 60;

export class ClassPicker {
  members = null; // the chosen classes, where a label is a set
  hint = null;
  #listed = [];
  #cursor = 0;
  #count = el("p", { class: "matches", role: "status" });
  #list = el("div", { class: "classes", onscroll: () => this.#drawMore() });
  #field = el("input", {
    placeholder: "Type a class's name",
    "aria-label": "Find a class",
    dir: "auto",
    autocapitalize: "off",
    autocomplete: "off",
    spellcheck: "false",
    oninput: () => {
      // Deleting a stray letter gives the digits back. On a tablet that would close the keyboard.
      if (!this.#field.value && matchMedia("(pointer: fine)").matches) this.#field.blur();
      this.#find();
    },
    onfocus: () => this.draw(),
    onblur: () => this.draw(),
  });
  node = el("div", { class: "picker" }, this.#field, this.#count, this.#list);

  constructor(scheme, calls) {
    Object.assign(this, { scheme, calls, classes: [...Array(scheme.n_outputs).keys()] });
    // Classes of one name are told apart by their index, as in "crane (134)". Nobody types that.
    const titles = this.classes.map(calls.name);
    const names = titles.map((title, i) => title.replace(new RegExp(` \\(${i}\\)$`), ""));
    const synonyms = scheme.class_notes?.flatMap((notes) => notes.synonyms ?? []) ?? [];
    this.matching = searcher(names, titles, scheme.class_notes);
    this.digitsFor = digitKeys(names, synonyms);
    this.few = names.length <= FEW_CLASSES;
    this.narrow = this.few && titles.every((title) => title.length <= SHORT_NAME);
  }

  get keys() {
    const search = [this.digitsFor ? "a–z" : "a–z 0–9", "Find a class. ↑ and ↓ mark another match"];
    const digits = this.digitsFor ? [["0–9", "The class that shows this key"]] : [];
    return [search, ...digits, ["/", "Open the search, as for a class's number"]];
  }

  get typing() {
    return this.#field.value !== "" || this.#field.getRootNode().activeElement === this.#field;
  }

  get marked() {
    return this.#searching ? this.#listed[this.#cursor]?.value : undefined;
  }

  get #searching() {
    return this.#field.value.trim() !== "";
  }

  get #likeliest() {
    return (this.hint?.likeliest ?? []).slice(0, 9).map(([index]) => index);
  }

  get #digits() {
    return (!this.typing && this.digitsFor?.(this.#likeliest)) || new Map();
  }

  show({ hint }) {
    if (hint !== this.hint) this.#list.scrollTop = 0;
    this.hint = hint;
    if (this.#searching) this.draw();
    else this.#find();
  }

  focus() {
    this.#field.focus({ preventScroll: true });
  }

  clear() {
    this.#field.value = "";
    this.#field.blur();
    this.#list.scrollTop = 0;
    this.#find();
  }

  pick(value, event) {
    this.calls.choose(value, event);
  }

  key(event) {
    if (this.typing) return this.#move({ ArrowDown: 1, ArrowUp: -1 }[event.key]);
    if (event.key === "/") return (this.focus(), true);
    const digit = digitOf(event);
    if (digit === undefined || !this.digitsFor) return false;
    const [value] = [...this.#digits].find(([, key]) => key === digit) ?? [];
    if (value === undefined) this.calls.warn(`No class has the key ${digit} here. Type its name.`);
    else this.pick(value, event);
    return true;
  }

  onEnter() {
    const { marked, calls } = this;
    if (!this.typing) return null;
    if (marked !== undefined)
      return {
        label: `Label: ${calls.name(marked)}`,
        saves: true,
        action: (event) => this.pick(marked, event),
      };
    if (!this.#searching) return { label: "Close the search", action: () => this.clear() };
    const action = () => calls.warn("Not saved: no class matches. Esc closes the search.");
    return { label: "No class matches", action };
  }

  draw() {
    this.#list.classList.toggle("narrow", this.narrow && !this.#searching);
    const drawn = Math.max(this.#list.children.length, this.#cursor + DRAWN_AT_ONCE);
    fill(this.#list, this.#buttons(0, drawn));
    this.calls.changed();
    if (this.marked === undefined) return;
    this.#list.children[this.#cursor].scrollIntoView({ block: "nearest" });
    this.calls.point(this.marked);
  }

  #find() {
    // Few classes keep their places, and a click on one of many moves none of the others.
    const rest = this.classes.length <= ALL_LISTED ? this.classes : (this.members ?? []);
    const usual = this.few ? this.classes : [...new Set([...this.#likeliest, ...rest])];
    const searching = this.#searching;
    this.#listed = searching ? this.matching(this.#field.value) : usual.map((value) => ({ value }));
    const { length } = this.#listed;
    fill(this.#count, searching && `${length.toLocaleString()} match${length === 1 ? "" : "es"}`);
    this.#cursor = 0;
    this.draw();
  }

  #move(step) {
    if (!step || !this.#searching) return false;
    this.#cursor = Math.max(0, Math.min(this.#listed.length - 1, this.#cursor + step));
    this.draw();
    return true;
  }

  #drawMore() {
    const { scrollTop, clientHeight, scrollHeight, children } = this.#list;
    if (scrollTop + 2 * clientHeight > scrollHeight)
      this.#list.append(...this.#buttons(children.length, children.length + DRAWN_AT_ONCE));
  }

  #buttons(start, stop) {
    const { calls, hint, members, marked } = this;
    const digits = this.#digits;
    return this.#listed.slice(start, stop).map(({ value, via }) => {
      const key = value === marked ? ENTER : digits.get(value);
      const stressed = this.#searching ? value === marked : !members && hint?.predicted === value;
      const node = button(calls.name(value), key, (event) => this.pick(value, event), {
        class: stressed ? "class suggested" : "class",
        "aria-pressed": members && String(members.has(value)),
        title: this.scheme.class_notes?.[value].description || null,
        onmousemove: () => calls.point(value),
        onfocus: () => calls.point(value),
      });
      const probability = hint?.likeliest.find(([index]) => index === value)?.[1];
      if (via) node.append(el("small", { class: "via", dir: "auto" }, via));
      if (probability >= 0.005) node.append(el("small", {}, `${Math.round(100 * probability)}%`));
      return node;
    });
  }
}
