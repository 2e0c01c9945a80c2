// Shows inputs on the lead's pages: a table with thumbnails, a strip of tiles, or one large view.

import { el, loadStyles } from "./dom.js";
import { go } from "./navigation.js";
import { view } from "./views/index.js";

export async function mount(root, { layout, columns, items, opens: address }) {
  await loadStyles(root, "views.css", "gallery.css");
  function open(index) {
    history.replaceState({ opened: index }, ""); // so that Back finds this input again
    go(address + index);
  }
  const opens = ({ index }) =>
    address && {
      tabindex: 0,
      "data-index": index,
      onclick: (event) => event.target.tagName !== "AUDIO" && open(index),
      onkeydown: (event) => event.key === "Enter" && open(index),
    };
  const picture = (item) => el("div", { class: "picture" }, view(item.preview));
  const lines = (item, tag) =>
    item.texts.map((text) => el(tag, { title: text }, el("bdi", {}, text)));
  if (layout === "table") {
    const titles = ["Input", ...columns].map((name) => el("th", {}, name));
    const rows = items.map((item) =>
      el("tr", opens(item) || {}, el("td", {}, picture(item)), lines(item, "td")),
    );
    const table = el("table", {}, el("thead", {}, el("tr", {}, titles)), el("tbody", {}, rows));
    root.append(el("div", { class: "scrolls" }, table));
  } else {
    const tiles = items.map((item) =>
      el("figure", opens(item) || {}, picture(item), lines(item, "p")),
    );
    root.append(el("div", { class: `gallery ${layout}` }, tiles));
  }
  const left = root.querySelector(`[data-index="${history.state?.opened}"]`);
  left?.focus({ preventScroll: true, focusVisible: true });
  left?.scrollIntoView({ block: "center" });
  if (left) history.replaceState({}, "");
}
