import { el, shortNumber } from "../dom.js";

export default function graph({ features, degree, neighbours }) {
  const spokes = neighbours.map((_, i) => {
    const angle = (2 * Math.PI * i) / neighbours.length;
    const [x, y] = [40 * Math.sin(angle), -40 * Math.cos(angle)];
    return [
      el("line", { x2: x, y2: y }),
      el("circle", { cx: x, cy: y, r: 7 }),
      el("text", { x, y }, String(i + 1)),
    ];
  });
  const own = new Set(features.map(([name]) => name));
  const chips = (list, mark) =>
    list.map(([name, value]) => {
      const label = value === 1 ? name : `${name} ${shortNumber(value)}`;
      return el("bdi", { class: mark && own.has(name) ? "chip shared" : "chip" }, label);
    });
  const items = neighbours.map((other) => el("li", {}, chips(other.features.slice(0, 8), true)));
  const shown = neighbours.length < degree ? `, ${neighbours.length} shown` : "";
  return el(
    "div",
    {},
    el("svg", { viewBox: "-50 -50 100 100" }, spokes, el("circle", { r: 10, class: "self" })),
    el("p", {}, el("b", {}, "Strongest features "), chips(features, false)),
    el("p", {}, el("b", {}, `Neighbours: ${degree}${shown}`)),
    el("ol", {}, items),
  );
}
