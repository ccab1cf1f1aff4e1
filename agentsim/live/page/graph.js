// The drawing of the network. `pointing.js` makes it answer to the mouse and the keyboard.

import { setAttribute, setText, shape } from "./dom.js";

const SIDE = 700;
const MOST_LABELLED = 100;
const MOST_MARKS = 400;
export const SPAN_DB = 120;
// From a small error to a large one. It grows lighter all the way, so it reads in grey too.
export const COLOURS = [[0, 34, 78], [38, 84, 140], [110, 130, 150], [200, 180, 110], [254, 232, 56]];

export class Graph {
  constructor(svg, { labels, points, edges, one_way }, startDb) {
    Object.assign(this, { svg, labels, edges, topDb: 10 * Math.round(startDb / 10) });
    this.points = points.map(([x, y]) => [x * SIDE, y * SIDE]);
    this.radius = Math.max(3.5, Math.min(25, 0.36 * typicalGap(this.points)));
    const unit = Math.max(0.22, Math.min(this.radius / 22, 14 / Math.sqrt(edges.length + 1)));
    const [width, height] = [0, 1].map((axis) => Math.max(...this.points.map((point) => point[axis])));
    const inside = labels.every((label) => label.length <= 3) && this.radius > 9;
    const margin = inside ? 2.1 * this.radius : labels.length > MOST_LABELLED ? 15 : 70;
    svg.replaceChildren();
    svg.setAttribute("viewBox", `${-margin} ${-margin} ${width + 2 * margin} ${height + 2 * margin}`);
    svg.style.setProperty("--unit", `${unit}px`);
    this.markSize = 9 * unit + 1;
    this.links = edges.map((ends, index) => this.addLink(ends, index));
    const arrows = one_way.map(([from, to]) => arrow(this.points[from], this.points[to], 1.3 * this.markSize));
    shape(svg, "path", { class: "arrows", d: arrows.join("") });
    this.marks = shape(svg, "g");
    this.agents = labels.map((label, index) => this.addAgent(label, index, inside));
    this.stroke = shape(svg, "polyline", { class: "stroke" });
  }

  addLink([a, b], index) {
    const group = shape(this.svg, "g", { "data-link": index, "data-ends": `${a}-${b}` });
    const d = `M${this.points[a]}L${this.points[b]}`;
    const wire = shape(group, "path", { class: "wire", d });
    shape(group, "path", { class: "reach", d, "stroke-width": Math.max(4, 0.8 * this.radius) });
    return { group, wire };
  }

  addAgent(label, index, isInside) {
    const r = this.radius;
    const group = shape(this.svg, "g", { "data-agent": index, transform: `translate(${this.points[index]})` });
    const look = shape(group, "g", { class: "agent" });
    shape(look, "circle", { class: "reach", r: 1.25 * r, "stroke-width": 0.5 * r });
    const face = shape(look, "circle", { class: "face", r });
    shape(look, "path", { class: "cross", d: cross([0, 0], 0.45 * r) });
    const agent = { group, look, face };
    if (isInside) agent.text = shape(look, "text", { class: "inside", "font-size": 0.85 * r }, label);
    if (this.labels.length <= MOST_LABELLED) {
      const size = Math.max(12, 0.72 * r);
      const name = label.length > 20 ? `${label.slice(0, 19)}\u2026` : label;
      if (!isInside) shape(look, "text", { class: "beside", y: -r - 0.7 * size, "font-size": size }, name);
      agent.holder = shape(look, "text", { class: "beside", y: r + 0.75 * size, "font-size": 0.9 * size });
    }
    return agent;
  }

  draw({ network, peers }, marked) {
    this.cut = new Set(network.cut);
    this.givenUp = new Set(network.given_up);
    this.crashed = new Set(network.crashed);
    this.links.forEach(({ wire }, n) => {
      const isDead = this.cut.has(n) || this.givenUp.has(n);
      const isUsed = !isDead && network.traffic.slice(2 * n, 2 * n + 2) !== "00";
      const states = [isUsed && "used", this.cut.has(n) && "cut", this.givenUp.has(n) && "given-up"];
      setAttribute(wire, "class", ["wire", ...states].filter(Boolean).join(" "));
    });
    this.agents.forEach(({ look, face, text, holder }, k) => {
      const state = this.crashed.has(k) ? "down" : (network.states[k] ?? "").replace(" ", "-");
      const share = Math.max(0, Math.min(1, 1 + (network.errors[k] - this.topDb) / SPAN_DB));
      setAttribute(look, "class", `agent ${state} ${marked.has(k) ? "marked" : ""}`.trim());
      setAttribute(face, "fill", colour(share));
      if (text) setAttribute(text, "fill", share > 0.55 ? "#1c2430" : "#fff");
      if (holder && peers.length) setText(holder, `P${peerOf(peers, k) + 1}`);
    });
    this.drawMishaps(network.traffic);
  }

  // Each is drawn nearer to the agent that missed it.
  drawMishaps(traffic) {
    const paths = { 2: [], 3: [] };
    for (let n = 0; n < traffic.length; n++) {
      const path = paths[traffic[n]];
      if (!path || path.length > MOST_MARKS || this.cut.has(n >> 1)) continue;
      const [from, to] = [n & 1, 1 - (n & 1)].map((end) => this.points[this.edges[n >> 1][end]]);
      const place = [0, 1].map((axis) => from[axis] + 0.66 * (to[axis] - from[axis]));
      path.push((traffic[n] === "3" ? cross : diamond)(place, this.markSize));
    }
    this.marks.replaceChildren();
    if (paths[2].length) shape(this.marks, "path", { class: "mark late", d: paths[2].join("") });
    if (paths[3].length) shape(this.marks, "path", { class: "mark lost", d: paths[3].join("") });
  }
}

export const peerOf = (peers, agent) => peers.findIndex(({ last }) => agent <= last);

const cross = ([x, y], r) => `M${x - r} ${y - r}l${2 * r} ${2 * r}m0 ${-2 * r}l${-2 * r} ${2 * r}`;
const diamond = ([x, y], r) => `M${x} ${y - r}l${r} ${r}l${-r} ${r}l${-r} ${-r}z`;

// A head halfway along the link.
function arrow([x, y], [u, v], r) {
  const length = Math.hypot(u - x, v - y) || 1;
  const [dx, dy] = [(r * (u - x)) / length, (r * (v - y)) / length];
  return `M${(x + u) / 2 + dx} ${(y + v) / 2 + dy}l${-2 * dx - 0.8 * dy} ${-2 * dy + 0.8 * dx}l${1.6 * dy} ${-1.6 * dx}z`;
}

function colour(share) {
  const place = Math.min(share * (COLOURS.length - 1), COLOURS.length - 1.001);
  const [low, high] = COLOURS.slice(Math.floor(place));
  return `rgb(${low.map((value, n) => Math.round(value + (place % 1) * (high[n] - value)))})`;
}

// The distance to the nearest other agent, of which a quarter are smaller.
function typicalGap(points) {
  const gaps = points.map(([x, y], k) =>
    points.reduce((least, [u, v], n) => (n === k ? least : Math.min(least, Math.hypot(x - u, y - v))), SIDE),
  );
  return gaps.sort((a, b) => a - b)[gaps.length >> 2];
}
