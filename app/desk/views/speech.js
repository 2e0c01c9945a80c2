import { el } from "../dom.js";

export default function speech({ src, seconds, envelope, part }) {
  const peak = Math.max(1e-9, ...envelope.flat().map(Math.abs));
  const y = (value) => 50 - (48 * value) / peak;
  const d = envelope.map(([low, high], x) => `M${x + 0.5} ${y(high) - 0.3}V${y(low) + 0.3}`);
  const wave = el(
    "svg",
    { viewBox: `0 0 ${envelope.length} 100`, preserveAspectRatio: "none", role: "img" },
    el("title", {}, `Waveform, ${seconds.toFixed(2)} seconds`),
    el("path", { d: d.join("") }),
  );
  const heard = part && `The model hears the first ${(part[1] * seconds).toFixed(2)} seconds`;
  if (part) wave.append(el("path", { class: "end", d: `M${part[1] * envelope.length} 0V100` }));
  return el("div", {}, wave, heard && el("p", {}, heard), src && el("audio", { src, controls: "" }));
}
