// Inspect's field for a rank, between Previous and Next. Each step replaces the page in the
// browser's history, so that Back leads to the list that it was opened from.

import { el, loadStyles } from "./dom.js";
import { go } from "./navigation.js";

export async function mount(root, { rank, last }) {
  await loadStyles(root, "controls.css");
  const limits = { min: 1, max: last, required: "" };
  const field = el("input", { type: "number", value: rank, "aria-label": "Rank", ...limits });
  const step = (by) => (event) => {
    event.preventDefault();
    if (!field.reportValidity()) return;
    field.value = Math.max(1, Math.min(last, field.valueAsNumber + by));
    const url = new URL(location.href);
    url.searchParams.set("rank", field.value);
    go(url, true);
  };
  const button = (label, by, end) =>
    el("button", { type: "button", disabled: rank === end && "", onclick: step(by) }, label);
  const parts = [
    el("label", {}, "Rank", field),
    button("‹ Previous", -1, 1),
    button("Next ›", 1, last),
  ];
  root.append(el("form", { class: "steps", onsubmit: step(0) }, parts));
}
