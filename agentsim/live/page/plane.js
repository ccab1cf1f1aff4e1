// The agents' models as dots around the optimum. The radius is a model's error in decibels, so
// the dots keep closing in long after they would have met on a linear scale.

import { shape, whole } from "./dom.js";
import { SPAN_DB } from "./graph.js";

const RADIUS = 100;
const RING_DB = 40;

export function drawPlane(svg, dots, twinDots, startDb) {
  const edge = 10 * Math.ceil(startDb / 10);
  const radius = (level) => RADIUS * Math.max(0, Math.min(1.06, 1 + (level - edge) / SPAN_DB));
  svg.replaceChildren();
  for (let level = edge; level > edge - SPAN_DB; level -= RING_DB) {
    shape(svg, "circle", { class: "ring", r: radius(level) });
    shape(svg, "text", { y: 11 - radius(level), "text-anchor": "middle" }, `${whole(level)} dB`);
  }
  shape(svg, "path", { class: "centre", d: "M-8 0H8M0 -8V8" });
  const size = Math.max(1.2, Math.min(3.6, 16 / Math.sqrt(dots.length)));
  for (const [name, each] of [["twin-dot", twinDots], ["dot", dots]]) {
    for (const [level, angle] of each) {
      const [cx, cy] = [Math.cos(angle), -Math.sin(angle)].map((unit) => unit * radius(level));
      shape(svg, "circle", { class: name, cx, cy, r: size });
    }
  }
}
