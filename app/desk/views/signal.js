import { el, shortNumber } from "../dom.js";

const COLORS = ["#14968a", "#e4572e", "#7a6ff0", "#d99a00", "#3b8fe0", "#d4569b"];

export default function signal({ series }) {
  const all = series.flatMap((line) => line.values);
  const low = all.reduce((a, b) => Math.min(a, b));
  const high = all.reduce((a, b) => Math.max(a, b));
  const color = (i) => COLORS[i % COLORS.length];
  const lines = series.map(({ values }, i) => {
    const points = values.map((value, t) => [
      (100 * t) / Math.max(1, values.length - 1),
      98 - (96 * (value - low)) / (high - low || 1),
    ]);
    return el("path", { d: `M${points.join("L")}`, stroke: color(i) });
  });
  const legend = series.map(({ name }, i) => el("bdi", { style: `--line:${color(i)}` }, name));
  return el(
    "div",
    {},
    el(
      "svg",
      { viewBox: "0 0 100 100", preserveAspectRatio: "none", role: "img", "aria-label": "Signal" },
      lines,
    ),
    el("p", {}, legend, el("span", {}, `from ${shortNumber(low)} to ${shortNumber(high)}`)),
  );
}
