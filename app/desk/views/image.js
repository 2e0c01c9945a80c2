import { el } from "../dom.js";

const SHARP_BELOW = 128;

export default function image({ src, width, height, part }) {
  const sharp = Math.max(width, height) < SHARP_BELOW;
  const picture = el("img", { src, alt: "The input", class: sharp && "sharp", draggable: "false" });
  if (!part) return picture;
  const [left, top, right, bottom] = part.map((share, i) => share * (i % 2 ? height : width));
  const d = `M${left} ${top}H${right}V${bottom}H${left}Z`;
  const frame = el(
    "svg",
    { viewBox: `0 0 ${width} ${height}`, "aria-hidden": "true" },
    el("path", { d }),
    el("path", { d, class: "dashes" }),
  );
  const legend = el("span", { class: "legend" }, "The model sees what is inside the dashes");
  return el("div", { class: "cropped" }, picture, frame, legend);
}
