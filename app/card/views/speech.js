import { el } from "../dom.js";

export default function speech({ src, seconds, envelope }) {
  const peak = Math.max(1e-9, ...envelope.flat().map(Math.abs));
  const y = (value) => 50 - (48 * value) / peak;
  const d = envelope.map(([low, high], x) => `M${x + 0.5} ${y(high) - 0.3}V${y(low) + 0.3}`);
  const wave = el(
    "svg",
    { viewBox: `0 0 ${envelope.length} 100`, preserveAspectRatio: "none", role: "img" },
    el("title", {}, `Waveform, ${seconds.toFixed(2)} seconds`),
    el("path", { d: d.join("") }),
  );
  return el("div", {}, wave, src && el("audio", { src, controls: "" }));
}
