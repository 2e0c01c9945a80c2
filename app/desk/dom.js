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

// The second click of a double click would land on the next input, so it is dropped.
export function button(label, key, action, attributes = {}) {
  const onclick = (event) => {
    if (event.detail) event.currentTarget.blur();
    if (event.detail <= 1) action(event);
  };
  const parts = [key && el("kbd", {}, key), el("bdi", {}, label)];
  return el("button", { type: "button", onclick, ...attributes }, parts);
}

export const shortNumber = (value) => String(Number(value.toPrecision(5)));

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
