// The page keeps no state of the run: each picture from the server replaces the one before.

import { drawChart } from "./chart.js";
import { byId, element, setText, whole } from "./dom.js";
import { COLOURS, Graph, SPAN_DB } from "./graph.js";
import { drawPlane } from "./plane.js";
import { Pointing } from "./pointing.js";

const SPEEDS = [1, 2, 5, 10, 30, 100];
const UNDER_WAY = ["starting", "running", "paused"];
const TRIES = 10;

let line, scene, picture, pointing, listeners, refusalTimer;
let isOver = false;
const listed = {};

function connect(triesLeft) {
  line = new WebSocket(new URL("line", location.href.replace(/^http/, "ws")));
  line.onmessage = ({ data }) => {
    triesLeft = TRIES;
    const message = JSON.parse(data);
    if (message.type === "Scene") setScene(message);
    else if (message.type === "Refusal") showRefusal(message.reason);
    else take(message);
  };
  line.onclose = () => {
    if (isOver) return;
    byId("controls").disabled = true;
    setText(byId("status"), triesLeft ? "reconnecting" : "disconnected");
    if (triesLeft) setTimeout(connect, 1000, triesLeft - 1);
    else end("agentsim no longer answers. Its terminal says where the results are.");
  };
}

function ask(request) {
  if (!isOver && line.readyState === WebSocket.OPEN) line.send(JSON.stringify(request));
}

function take(newest) {
  const before = picture;
  picture = newest;
  draw(before);
  if (!UNDER_WAY.includes(picture.status)) return finish();
  // A hidden tab gets no animation frames, and should still hear of the end.
  let isSaid = false;
  const seen = () => {
    if (!isSaid) ask({ do: "seen" });
    isSaid = true;
  };
  requestAnimationFrame(seen);
  setTimeout(seen, 500);
}

function setScene(given) {
  scene = given;
  document.title = `${scene.title} \u2013 agentsim`;
  setText(byId("title"), scene.title);
  setText(byId("facts"), `${scene.facts},`);
  setText(byId("measure"), scene.measure);
  byId("end").hidden = scene.rounds !== null;
  byId("recent").checked = scene.rounds === null || scene.rounds > 100000;
  byId("restart").hidden = !scene.can_restart;
  byId("twin").disabled = Boolean(scene.no_twin);
  byId("twin-label").title = scene.no_twin
    ? `There can be no twin: ${scene.no_twin}`
    : "A second run with the same faults, whose agents take their own vector for a lost one.";
  byId("network").hidden = byId("models").hidden = !scene.graph;
  byId("undrawn").hidden = Boolean(scene.graph);
  byId("delay").max = Math.min(1000, Math.max(50, 5 * Math.ceil((3 * (scene.deadline_ms ?? 100)) / 5)));
  byId("delay").title = scene.deadline_ms
    ? `Each message takes this long, give or take half. It is late after ${scene.deadline_ms} ms.`
    : "Each message takes this long, give or take half. With no deadline, a round waits for all.";
  if (!scene.graph) return;
  listeners?.abort();
  listeners = new AbortController();
  const graph = new Graph(byId("graph"), scene.graph, scene.start_db);
  pointing = new Pointing(graph, ask, listeners.signal);
  byId("scale").style.background = `linear-gradient(90deg, ${COLOURS.map((each) => `rgb(${each})`)})`;
  setText(byId("scale-name"), scene.is_known ? "agent's error:" : "distance from the mean:");
  setText(byId("scale-low"), whole(graph.topDb - SPAN_DB));
  setText(byId("scale-high"), `${whole(graph.topDb)} dB`);
}

function draw(before) {
  setText(byId("status"), picture.status);
  setText(byId("round"), whole(picture.round) + (scene.rounds ? ` of ${whole(scene.rounds)}` : ""));
  setText(byId("time"), picture.time);
  setText(byId("error"), `${whole(picture.error_db)} dB`);
  setText(byId("mixing"), picture.mixing);
  drawControls(before);
  pointing?.draw(picture);
  list("counts", Object.entries(picture.counts), ([name, value]) => row("div", "", element("dt", name), element("dd", value)));
  list("events", [...picture.events].reverse(), ({ round, event, level }) =>
    row("li", level, element("span", round ? whole(round) : ""), element("span", event)),
  );
  byId("holders").hidden = !picture.peers.length;
  list("peers", picture.peers, ({ name, first, last, is_there }, n) => {
    const agents = first === last ? `agent ${first}` : `agents ${first}\u2013${last}`;
    const state = is_there ? name : name ? `LOST, was ${name}` : "awaited";
    return element("li", `P${n + 1}, ${agents}: ${state}`, is_there || !name ? "" : "lost");
  });
  drawCurves();
  drawModels();
  setText(byId("hint"), hint());
  byId("hint").hidden = !scene.can_restart;
}

function drawModels() {
  const { twin } = picture;
  for (const node of document.querySelectorAll(".of-twin")) node.hidden = !twin;
  const isBehind = twin && twin.round < picture.round - 1;
  if (twin) setText(byId("twin-error"), twin.ended ?? (isBehind ? "catching up" : `${whole(twin.error_db)} dB`));
  drawPlane(byId("plane"), picture.dots, twin?.dots ?? [], scene.start_db);
  const centre = scene.is_known ? "the optimum" : "the mean model";
  setText(byId("plane-text"), `A dot is an agent's model, and the cross ${centre}.${twin ? " Hollow dots are the twin's." : ""}`);
}

// What to try next in the demo.
function hint() {
  const canPart = !scene.no_twin && !(picture.twin && picture.loss);
  const lesson = "Set some loss and tick Naive twin, to see what a lost message does.";
  if (!picture.round) return canPart ? `Press Play. ${lesson}` : "Press Play.";
  if (picture.has_arrived) {
    return `The agents have arrived, so their messages hold no news to lose. ${canPart ? lesson + " Then press Restart." : "Cut a link, or press Restart."}`;
  }
  if (picture.twin && picture.loss) return "Both runs lose the same messages. Running sums make up for them; the twin's agents cannot.";
  return canPart ? lesson : "Restart begins again, with the faults that are on now.";
}

// A control is only moved when the run's own value has changed, so never from under a hand.
function drawControls(before) {
  byId("controls").disabled = false;
  setText(byId("pause"), picture.status === "paused" ? "Play" : "Pause");
  if (picture.speed !== before?.speed) {
    const speeds = [...new Set([...SPEEDS, picture.speed ?? 1])].sort((a, b) => a - b);
    const options = speeds.map((speed) => new Option(`${speed} round${speed === 1 ? "" : "s"}/s`, speed));
    byId("speed").replaceChildren(...options, new Option("full", ""));
    byId("speed").value = picture.speed ?? "";
  }
  if (!before || Boolean(picture.twin) !== Boolean(before.twin)) byId("twin").checked = Boolean(picture.twin);
  if (picture.loss !== before?.loss) setSlider("loss", 100 * picture.loss);
  if (picture.delay_ms !== before?.delay_ms) setSlider("delay", picture.delay_ms);
}

function setSlider(id, value) {
  byId(id).value = value;
  setText(byId(`${id}-now`), Number(value.toPrecision(3)) + (id === "loss" ? "%" : " ms"));
}

function drawCurves() {
  if (!picture) return;
  const span = byId("recent").checked ? "recent" : "whole";
  drawChart(byId("chart"), picture[span], picture.twin?.[span], picture.windows, Math.min(100, scene.rounds ?? 100));
}

function list(id, items, make) {
  const text = JSON.stringify(items);
  if (listed[id] !== text) byId(id).replaceChildren(...items.map(make));
  listed[id] = text;
}

function row(tag, className, ...children) {
  const made = element(tag, "", className);
  made.append(...children);
  return made;
}

function showRefusal(reason) {
  setText(byId("refusal"), reason);
  byId("refusal").hidden = false;
  clearTimeout(refusalTimer);
  refusalTimer = setTimeout(() => (byId("refusal").hidden = true), 8000);
  if (picture) drawControls(null);
}

// The server ends with the run, so the report is fetched now and kept in the page.
async function finish() {
  const how = { done: "is done", interrupted: "was interrupted" }[picture.status] ?? picture.status;
  end(`The run ${how}${picture.message ? `: ${picture.message}` : "."}`);
  setText(byId("report-path"), picture.report ?? "");
  try {
    const answer = picture.report && (await fetch("report"));
    if (answer?.ok) Object.assign(byId("report"), { href: URL.createObjectURL(await answer.blob()), hidden: false });
  } finally {
    line.close();
  }
}

function end(text) {
  isOver = byId("controls").disabled = true;
  byId("ending").hidden = false;
  byId("hint").hidden = true;
  setText(byId("ending-text"), text);
  if (!pointing) return;
  pointing.isOver = true;
  pointing.draw();
}

byId("pause").onclick = () => ask({ do: "pause", on: picture.status !== "paused" });
byId("step").onclick = () => ask({ do: "step" });
byId("restart").onclick = () => ask({ do: "restart" });
byId("twin").onchange = ({ target }) => ask({ do: "twin", on: target.checked });
byId("heal").onclick = () => ask({ do: "heal" });
byId("end").onclick = () => ask({ do: "end" });
byId("speed").onchange = ({ target }) => ask({ do: "speed", rounds: Number(target.value) || null });
byId("loss").onchange = ({ target }) => ask({ do: "loss", rate: target.valueAsNumber / 100 });
byId("delay").onchange = ({ target }) => ask({ do: "delay", ms: target.valueAsNumber });
for (const id of ["loss", "delay"]) byId(id).oninput = ({ target }) => setSlider(id, target.valueAsNumber);
byId("recent").onchange = drawCurves;
new ResizeObserver(drawCurves).observe(byId("chart"));
connect(TRIES);
