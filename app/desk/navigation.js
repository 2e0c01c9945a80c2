// Moves between the app's pages. Streamlit's own way adds two entries to the browser's history,
// the first of them the old page without its query, so Back would lose the place or the run.

import { el, loadStyles } from "./dom.js";

// With `replace`, Back passes over the page that is left.
export function go(url, replace = false) {
  history[replace ? "replaceState" : "pushState"]({}, "", url);
  dispatchEvent(new PopStateEvent("popstate")); // Streamlit then draws what the address names
}

// Goes to `url` at once, or shows `links` as buttons.
export async function mount(root, { url, replace, links }) {
  if (url) return go(url, replace);
  await loadStyles(root, "controls.css");
  const buttons = Object.entries(links).map(([label, target]) =>
    el("button", { disabled: !target && "", onclick: () => go(target, replace) }, label),
  );
  root.append(el("div", { class: "links" }, buttons));
}
