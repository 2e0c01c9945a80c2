// Builds elements. Strings always become text nodes, so users' text is never parsed as HTML.

const SVG_TAGS = new Set(["svg", "path", "line", "circle", "text", "title"]);

export function el(tag, attributes = {}, ...children) {
  const node = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) node.setAttribute(name, value);
  }
  fill(node, ...children);
  return node;
}

// If one of the old children had the focus, the new one in its place takes it.
export function fill(node, ...children) {
  const focused = node.getRootNode().activeElement;
  const place = focused?.parentNode === node ? [...node.children].indexOf(focused) : -1;
  node.replaceChildren(...children.flat(2).filter((child) => child || child === 0));
  node.children[place]?.focus({ preventScroll: true });
}

// A click leaves the focus where it is, so the search stays open and Enter keeps its meaning.
export function button(label, key, onclick, attributes = {}) {
  const onmousedown = (event) => event.preventDefault();
  const parts = [key && el("kbd", {}, key), el("bdi", {}, label)];
  return el("button", { type: "button", onclick, onmousedown, ...attributes }, parts);
}

export const shortNumber = (value) =>
  String(Math.abs(value) < 1e5 ? Number(value.toPrecision(5)) : Math.round(value));

// A typed number has at most 15 digits. A longer one is a prediction that someone agreed with.
export const exactNumber = (value) =>
  Number(value.toPrecision(15)) === value ? String(value) : shortNumber(value);

export const counted = (count, noun) =>
  `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;

// Resolves once the styles apply, so that nothing is drawn without them.
export function loadStyles(root, ...sheets) {
  const links = sheets.map((name) =>
    el("link", { rel: "stylesheet", href: new URL(name, import.meta.url) }),
  );
  root.append(...links);
  return Promise.all(
    links.map((link) => new Promise((done) => (link.onload = link.onerror = done))),
  );
}
