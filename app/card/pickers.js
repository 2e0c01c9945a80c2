// How a label is entered: fixed keys, a search among many classes, or numbers.
// A picker has `node`, `keys`, `show(hint)` and `key(name, event)`, and calls `choose(value, event)`.

import { button, el, fill, shortNumber } from "./dom.js";

const FIXED_KEYS = 10;
const SHORT_NAME = 12;
const MOST_MATCHES = 8;

export function valueName(scheme, value) {
  if (scheme.picker === "numbers") return [value].flat().map(shortNumber).join(", ");
  if (Array.isArray(value))
    return value.map((i) => valueName(scheme, i)).join(", ") || "None of the classes";
  return scheme.class_names?.[value] ?? `Class ${value}`;
}

export function pickerFor(scheme, choose) {
  if (scheme.picker === "numbers") return numberPicker(scheme, choose);
  return scheme.picker === "set" ? setPicker(scheme, choose) : classPicker(scheme, choose);
}

const classPicker = (scheme, ...rest) =>
  (scheme.n_outputs > FIXED_KEYS ? searchPicker : fixedPicker)(scheme, ...rest);

// Starts from the model's set. A class picker toggles its members, and Enter confirms it.
function setPicker(scheme, choose) {
  let [chosen, hint] = [new Set(), null];
  const members = () => [...chosen].sort((a, b) => a - b);
  const confirm = (event) => choose(members(), event);
  const summary = el("div", { class: "suggestion" });
  const classes = classPicker(scheme, toggle, (value) => chosen.has(value));

  function toggle(value) {
    if (!chosen.delete(value)) chosen.add(value);
    draw();
  }

  function draw() {
    classes.show(hint, false);
    fill(summary, button(`Save: ${valueName(scheme, members())}`, "↵", confirm));
  }

  return {
    node: el("div", {}, classes.node, summary),
    keys: [
      ...classes.keys.map(([key]) => [key, key === "/" ? "Find a class" : "Add or remove a class"]),
      ["↵", "Save the set"],
    ],
    show(newHint) {
      [hint, chosen] = [newHint, new Set(newHint?.predicted)];
      draw();
    },
    key(name, event) {
      if (name !== "enter") return classes.key(name, event);
      confirm(event);
      return true;
    },
  };
}

function classButton(scheme, value, key, hint, choose, isOn) {
  const probability = hint?.likeliest.find(([index]) => index === value)?.[1];
  const node = button(valueName(scheme, value), key, (event) => choose(value, event), {
    class: (isOn ? isOn(value) : hint?.predicted === value) ? "class suggested" : "class",
    "aria-pressed": isOn && String(isOn(value)),
  });
  if (probability >= 0.005) node.append(el("small", {}, `${Math.round(100 * probability)}%`));
  return node;
}

const digit = (name) => (/^\d$/.test(name) ? Number(name) : -1);

function fixedPicker(scheme, choose, isOn) {
  const classes = [...Array(scheme.n_outputs).keys()];
  const wide = classes.some((i) => valueName(scheme, i).length > SHORT_NAME);
  const node = el("div", { class: wide ? "classes wide" : "classes" });
  return {
    node,
    keys: [[`0–${classes.length - 1}`, "Label with that class"]],
    show: (hint) =>
      fill(
        node,
        classes.map((i) => classButton(scheme, i, String(i), hint, choose, isOn)),
      ),
    key(name, event) {
      if (!classes.includes(digit(name))) return false;
      choose(digit(name), event);
      return true;
    },
  };
}

function searchPicker(scheme, choose, isOn) {
  const fold = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().trim();
  const names = Array.from({ length: scheme.n_outputs }, (_, i) => fold(valueName(scheme, i)));
  const list = el("div", { class: "classes wide" });
  const field = el("input", {
    placeholder: "Press / and type a class",
    "aria-label": "Find a class",
    dir: "auto",
    oninput: () => find(),
    onkeydown(event) {
      const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
      if (step && matches.length) {
        event.preventDefault();
        cursor = (cursor + step + matches.length) % matches.length;
        draw();
      }
      const entered = event.key === "Enter" && !event.repeat && !event.isComposing;
      if (entered && matches.length) choose(matches[cursor], event);
    },
  });
  let [hint, matches, cursor] = [null, [], 0];
  const likeliest = () => (hint?.likeliest ?? []).slice(0, 9).map(([index]) => index);

  function find() {
    const query = fold(field.value);
    const grade = (name, i) =>
      [name === query, String(i) === query, name.startsWith(query), name.includes(query)].indexOf(
        true,
      );
    matches = names
      .map((name, i) => [query ? grade(name, i) : -1, i])
      .filter(([found]) => found >= 0)
      .sort(([a], [b]) => a - b)
      .slice(0, MOST_MATCHES)
      .map(([, i]) => i);
    cursor = 0;
    draw();
  }

  function draw() {
    const key = (i) => (field.value ? i === cursor && "↵" : String(i + 1));
    const shown = field.value ? matches : likeliest();
    fill(
      list,
      shown.map((value, i) => classButton(scheme, value, key(i), hint, choose, isOn)),
    );
    if (field.value && !matches.length) fill(list, el("p", {}, "No class matches."));
  }

  return {
    node: el("div", {}, field, list),
    keys: [
      ["1–9", "Label with one of the likeliest classes"],
      ["/", "Find a class by typing; arrows choose, and Enter labels"],
    ],
    show(newHint, typing) {
      [hint, field.value] = [newHint, ""];
      find();
      if (typing && !hint) field.focus({ preventScroll: true });
      else field.blur();
    },
    key(name, event) {
      const value = field.value ? undefined : likeliest()[digit(name) - 1];
      if (value !== undefined) choose(value, event);
      else if (name === "/") field.focus();
      else return false;
      return true;
    },
  };
}

const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,2})?$/i;

function numberPicker(scheme, choose) {
  const problem = el("p", { class: "problem", role: "alert" });
  const fields = Array.from({ length: scheme.n_outputs }, (_, i) => {
    const name = scheme.n_outputs > 1 ? `True value ${i + 1}` : "True value";
    return el("input", {
      placeholder: name,
      "aria-label": name,
      inputmode: "decimal",
      "data-numeric": "",
      onkeydown: (event) => event.key === "Enter" && !event.repeat && submit(event),
    });
  });

  function submit(event) {
    const wrong = fields.find((field) => !NUMBER.test(field.value.trim()));
    // A comma may mark decimals or thousands, so it is refused, not guessed.
    problem.textContent = wrong?.value ? "Type a number such as 1234.5, with no comma." : "";
    if (wrong) return wrong.focus();
    const values = fields.map((field) => Number(field.value));
    choose(values.length > 1 ? values : values[0], event);
  }

  return {
    node: el("div", { class: "numbers" }, fields, button("Save", "↵", submit), problem),
    resume: () => fields[0].focus(),
    keys: [["↵", "Save the number that you typed"]],
    show(_, typing) {
      for (const field of fields) field.value = "";
      problem.textContent = "";
      if (typing) fields[0].focus({ preventScroll: true });
      else fields.forEach((field) => field.blur());
    },
    key(name) {
      if (/^[-\d.]$/.test(name)) fields[0].focus(); // the key then lands in the field
      return false;
    },
  };
}
