// How a label is entered: fixed keys, a search among many classes, a set of classes, or numbers.
// A picker has `node`, `keys`, `show({ hint, start, typing })` and `key(name, event)`. It calls
// `choose(value, event)`, and `point(value)` for the class that the labeler is considering.

import { button, el, fill, shortNumber } from "./dom.js";
import { numberPicker } from "./number_picker.js";
import { searcher } from "./class_search.js";

const FIXED_KEYS = 10;
const SHORT_NAME = 12;
const ALL_LISTED = 50;
const DRAWN_AT_ONCE = 60;

export function valueName(scheme, value) {
  if (scheme.picker === "numbers") return [value].flat().map(shortNumber).join(", ");
  if (Array.isArray(value))
    return value.map((i) => valueName(scheme, i)).join(", ") || "None of the classes";
  return scheme.class_names?.[value] ?? `Class ${value}`;
}

export function pickerFor(scheme, calls) {
  const pickers = { numbers: numberPicker, set: setPicker, class: classPicker };
  return pickers[scheme.picker](scheme, calls);
}

const classPicker = (scheme, calls) =>
  (scheme.n_outputs > FIXED_KEYS ? searchPicker : fixedPicker)(scheme, calls);
const allClasses = (scheme) => [...Array(scheme.n_outputs).keys()];
const digit = (name) => (/^\d$/.test(name) ? Number(name) : -1);

// Starts from the model's set. A class picker toggles its members, and Enter confirms it.
function setPicker(scheme, { choose, point }) {
  const members = new Set();
  let shown = {};
  const sorted = () => [...members].sort((a, b) => a - b);
  const confirm = (event) => choose(sorted(), event);
  const summary = el("div", { class: "set", "aria-live": "polite" });
  const classes = classPicker(scheme, { choose: toggle, point, members });

  function toggle(value) {
    if (!members.delete(value)) members.add(value);
    draw();
  }

  function draw() {
    classes.show(shown);
    fill(summary, button(`Save: ${valueName(scheme, sorted())}`, "↵", confirm));
  }

  return {
    ...classes,
    node: el("div", {}, classes.node, summary),
    takesEnter: true,
    keys: [
      ...classes.keys.map(([key]) => [key, key === "/" ? "Find a class" : "Add or remove a class"]),
      ["↵", "Save the set"],
    ],
    show(next) {
      shown = next;
      members.clear();
      for (const value of next.start ?? []) members.add(value);
      draw();
    },
    key(name, event) {
      if (name !== "enter" || shown.idle) return classes.key(name, event);
      confirm(event);
      return true;
    },
  };
}

function classButton(scheme, { choose, point, members }, hint, { value, key, via }) {
  const probability = hint?.likeliest.find(([index]) => index === value)?.[1];
  const node = button(valueName(scheme, value), key, (event) => choose(value, event), {
    class: !members && hint?.predicted === value ? "class suggested" : "class",
    "aria-pressed": members && String(members.has(value)),
    title: scheme.class_notes?.[value].description || null,
    onmousemove: () => point(value),
    onfocus: () => point(value),
  });
  if (via) node.append(el("small", { class: "via", dir: "auto" }, via));
  if (probability >= 0.005) node.append(el("small", {}, `${Math.round(100 * probability)}%`));
  return node;
}

function fixedPicker(scheme, calls) {
  const classes = allClasses(scheme);
  const wide = classes.some((i) => valueName(scheme, i).length > SHORT_NAME);
  const node = el("div", { class: wide ? "classes wide" : "classes" });
  return {
    node,
    keys: [[`0–${classes.length - 1}`, "Label with that class"]],
    show: ({ hint }) =>
      fill(
        node,
        classes.map((value) => classButton(scheme, calls, hint, { value, key: String(value) })),
      ),
    key(name, event) {
      if (!classes.includes(digit(name))) return false;
      calls.choose(digit(name), event);
      return true;
    },
  };
}

// The field has the focus only while someone searches, and is empty otherwise, so it traps no key.
function searchPicker(scheme, calls) {
  const classes = allClasses(scheme);
  const matching = searcher(
    classes.map((i) => valueName(scheme, i)),
    scheme.class_notes,
  );
  let [hint, listed, cursor, drawn] = [null, [], 0, 0];
  const count = el("p", { class: "matches", role: "status" });
  const list = el("div", {
    class: "classes wide long",
    onmousedown: (event) => field.value && event.preventDefault(), // the field keeps its focus
    onscroll: () => list.scrollTop + 2 * list.clientHeight > list.scrollHeight && drawMore(),
  });
  const field = el("input", {
    placeholder: "Type a class, or press /",
    "aria-label": "Find a class",
    dir: "auto",
    oninput: () => find(),
    onkeydown(event) {
      if (!searching() || !listed.length || event.isComposing) return;
      const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
      if (step) {
        event.preventDefault();
        cursor = Math.max(0, Math.min(listed.length - 1, cursor + step));
        draw();
      }
      if (event.key === "Enter" && !event.repeat) calls.choose(listed[cursor].value, event);
    },
  });
  const searching = () => field.value.trim() !== "";
  const likeliest = () => (hint?.likeliest ?? []).slice(0, 9).map(([index]) => index);
  const node = el("div", {}, field, count, list);
  node.addEventListener("focusout", ({ target, relatedTarget }) => {
    const left = target === field && document.hasFocus() && !node.contains(relatedTarget);
    if (left && field.value) find("");
  });

  function find(text = field.value) {
    if (text !== field.value) field.value = text;
    const rest = classes.length <= ALL_LISTED ? classes : [];
    const usual = [...new Set([...likeliest(), ...(calls.members ?? []), ...rest])];
    listed = searching() ? matching(text) : usual.map((value) => ({ value }));
    const found = { 0: "No class matches.", 1: "1 match" }[listed.length];
    fill(count, searching() && (found ?? `${listed.length.toLocaleString()} matches`));
    cursor = 0;
    draw();
  }

  function buttons(start, stop) {
    const keyed = likeliest().length;
    const key = (i) => (searching() ? i === cursor && "↵" : i < keyed && String(i + 1));
    drawn = stop;
    return listed
      .slice(start, stop)
      .map((match, i) => classButton(scheme, calls, hint, { ...match, key: key(start + i) }));
  }

  const drawMore = () => list.append(...buttons(drawn, drawn + DRAWN_AT_ONCE));

  function draw() {
    fill(list, buttons(0, cursor + DRAWN_AT_ONCE));
    if (!searching() || !listed.length) return;
    list.children[cursor].scrollIntoView({ block: "nearest" });
    calls.point(listed[cursor].value);
  }

  return {
    node,
    keys: [
      ["1–9", "Label with one of the likeliest classes"],
      ["/", "Find a class, or just type its name; arrows choose, and Enter labels"],
    ],
    search(text) {
      field.focus({ preventScroll: true });
      find(text);
    },
    show(next) {
      const [another, typed] = [hint !== next.hint, field.value];
      [hint, field.value] = [next.hint, ""];
      field.blur();
      if (another || typed) list.scrollTop = 0;
      find();
    },
    key(name, event) {
      const value = likeliest()[digit(name) - 1];
      if (name === "/") field.focus();
      else if (field.value) find(""); // the focus went to a match, whose keys were not on show
      else if (value !== undefined) calls.choose(value, event);
      else return false;
      return true;
    },
  };
}
