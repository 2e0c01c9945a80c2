// Moves between the app's pages. Streamlit's own way adds two entries to the browser's history,
// the first of them the old page without its query, so Back would lose the place or the run.

// With `replace`, Back passes over the page that is left.
export function go(url, replace = false) {
  history[replace ? "replaceState" : "pushState"]({}, "", url);
  dispatchEvent(new PopStateEvent("popstate")); // Streamlit then draws what the address names
}

export const mount = (root, { url }) => go(url);
