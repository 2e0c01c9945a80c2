// What every page of the app does. It runs once in each tab.

import { go } from "./navigation.js";

// Streamlit's own links would carry one page's fields to the next, and add to the history twice.
function followLink(event) {
  const link = event.target.closest?.("[data-testid=stPageLink-NavLink]");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  event.stopPropagation();
  if (event.detail) link.blur();
  const { href } = new URL(link.getAttribute("href"), location.origin); // that of Runs has no path
  go(href, href === location.href);
}
addEventListener("click", followLink, { capture: true });

// The sign-in page tells the browser's other tabs, so that none goes on showing a run.
export const signIns = new BroadcastChannel("certpri/sign-in");
signIns.onmessage = () => fetch("/").then(({ status }) => status === 401 && location.reload());
