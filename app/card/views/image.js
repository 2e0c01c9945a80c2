import { el } from "../dom.js";

const SHARP_BELOW = 128;

export default function image({ src, width, height }) {
  const sharp = Math.max(width, height) < SHARP_BELOW;
  return el("img", { src, alt: "The input", class: sharp && "sharp", draggable: "false" });
}
