// The error curves, with the faults shaded.

import { shape, whole } from "./dom.js";

export function drawChart(svg, curves, twin, windows, leastRounds) {
  const { width, height } = svg.getBoundingClientRect();
  const em = parseFloat(getComputedStyle(svg).fontSize);
  const box = { left: 3 * em, right: width - 1.5 * em, top: 0.6 * em, bottom: height - 2.6 * em };
  const first = curves.rounds[0];
  const now = curves.rounds.at(-1);
  const last = Math.max(now, first + leastRounds);
  const twinErrors = (twin?.error ?? []).filter((_, n) => twin.rounds[n] >= first);
  const errors = [...curves.error, ...twinErrors].filter(Number.isFinite);
  const lowest = Math.min(...errors);
  const high = 10 * Math.ceil((Math.max(...errors) + 1) / 10);
  const low = Math.min(high - 40, 20 * Math.floor((lowest - 15) / 20));
  const x = (round) => box.left + ((round - first) / (last - first)) * (box.right - box.left);
  const y = (level) => box.top + ((high - level) / (high - low)) * (box.bottom - box.top);

  svg.replaceChildren();
  for (const level of ticks(low, high, height / (3 * em))) {
    shape(svg, "path", { class: "grid", d: `M${box.left} ${y(level)}H${box.right}` });
    shape(svg, "text", { x: box.left - 6, y: y(level) + 0.3 * em, "text-anchor": "end" }, whole(level));
  }
  for (const round of ticks(first, last, width / (7 * em))) {
    shape(svg, "text", { x: x(round), y: box.bottom + 1.2 * em, "text-anchor": "middle" }, whole(round));
  }
  shape(svg, "text", { x: (box.left + box.right) / 2, y: height - 0.3 * em, "text-anchor": "middle" }, "round");

  const shown = windows.filter(([, start, until]) => start <= now && (until ?? Infinity) > first);
  const shading = shape(svg, "g", { class: "faults" });
  const rows = [];
  for (const [kind, start, until] of shown.slice(-50)) {
    const left = x(Math.max(first, start - 1));
    const right = x(Math.min(now, (until ?? Infinity) - 1));
    const size = { width: Math.max(2, right - left), height: box.bottom - box.top };
    shape(shading, "rect", { class: "fault", x: left, y: box.top, ...size });
    const row = [0, 1, 2].find((n) => !(rows[n] > left));
    if (row === undefined) continue;
    rows[row] = left + 0.55 * em * kind.length;
    shape(svg, "text", { x: Math.min(left + 3, width - rows[row] + left), y: box.bottom - (0.4 + row) * em }, kind);
  }

  const clipped = shape(svg, "svg", { height: box.bottom });
  const lines = [["consensus", curves.rounds, curves.consensus], ["error", curves.rounds, curves.error]];
  if (twin) lines.push(["twin", twin.rounds, twin.error]);
  for (const [name, rounds, levels] of lines) {
    const points = rounds.flatMap((round, n) =>
      round >= first && Number.isFinite(levels[n]) ? `${x(round).toFixed(1)},${y(levels[n]).toFixed(1)}` : [],
    );
    shape(clipped, "polyline", { class: name, points: points.join(" ") });
  }
}

function ticks(low, high, most) {
  const least = Math.max(1, (high - low) / Math.max(2, most));
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= least);
  const found = [];
  for (let tick = step * Math.ceil(low / step); tick <= high; tick += step) found.push(tick);
  return found;
}
