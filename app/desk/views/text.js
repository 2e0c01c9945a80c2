import { el } from "../dom.js";

export default function text({ text, part }) {
  if (!part) return el("div", { dir: "auto" }, text);
  const characters = Array.from(text); // the server counts code points
  const [before, read, after] = [[0, part[0]], part, [part[1]]].map((range) =>
    characters.slice(...range).join(""),
  );
  const cut = (words) => el("span", { class: "cut", role: "note", "aria-label": words });
  return el(
    "div",
    { dir: "auto" },
    before && [before, cut("The model reads from here on")],
    read,
    after && [cut("The model read no further"), after],
  );
}
