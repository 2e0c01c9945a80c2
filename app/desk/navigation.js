// Moves between the app's pages. Streamlit's own way adds two entries to the browser's history,
// the first of them the old page without its query, so Back would lose the place or the run.

export function go(url) {
  history.pushState({}, "", url);
  dispatchEvent(new PopStateEvent("popstate")); // Streamlit then draws what the address names
}

export function mount(root, { url }) {
  go(url);
}
