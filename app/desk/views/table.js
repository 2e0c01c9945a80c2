import { el } from "../dom.js";

export default function table({ fields }) {
  const rows = fields.map(([name, value]) =>
    el("div", {}, el("dt", { dir: "auto" }, name), el("dd", {}, el("bdi", {}, String(value)))),
  );
  return el("dl", {}, rows);
}
