"""Record the installed agentsim as a release: python tests/release/record.py FOLDER

The tests beside this file hold all later code to every folder recorded. What is there is kept,
and what an earlier release has recorded is left out.
"""

import itertools
import json
import os
import signal
import sys
import tempfile
import threading
import time
from contextlib import chdir, suppress
from pathlib import Path

import numpy as np
from surface import surface

import agentsim

RELEASES = Path(__file__).resolve().parent
ALGORITHMS = ("aug-dgm", "diging", "next", "atc-diffusion", "dgd")
OTHER_ALGORITHMS = (
    *("push-pull", "momentum-tracking", "gt-saga", "admm", "extra", "exact-diffusion", "nids"),
    *("led", "momentum-diffusion", "clipped-gossip"),
)
POLICIES = ("running-sum", "retransmit", "stale", "self", "zero")
LINK_FAULTS = {
    "delay": {"kind": "delay", "time": "60ms", "jitter": "55ms"},
    "normal delay": {"kind": "delay", "time": "80ms", "jitter": "30ms", "distribution": "normal"},
    "exponential delay": {"kind": "delay", "time": "70ms", "distribution": "exponential"},
    "pareto delay": {"kind": "delay", "time": "80ms", "distribution": "pareto"},
    "slow": {"kind": "slow", "agents": [1], "time": "90ms", "jitter": "20ms"},
    "drop": {"kind": "drop", "rate": "15%"},
    "scoped drop": {"kind": "drop", "rate": 0.5, "agents": [2], "one_way": True, "rounds": [3, 20]},
    "burst": {"kind": "burst", "p": 0.1, "r": 0.3, "loss_bad": 0.9, "loss_good": 0.02},
    "duplicate": {"kind": "duplicate", "rate": 0.3},
    "reorder": {"kind": "reorder", "rate": 0.2},
    "corrupt": {"kind": "corrupt", "rate": 0.1},
    "bandwidth": {"kind": "bandwidth", "rate": "300B/s", "queue": 2},
    "graph": {"kind": "graph", "fallback": "120ms"},
    "trace": {"kind": "trace", "file": "trace.csv", "repeat": True},
    "own injector": {"kind": "parts.py:every_third", "extra": 0.15},
}
CUTS = {
    "outage": {"kind": "outage", "links": [[0, 1]], "rounds": [5, 12]},
    "partition": {"kind": "partition", "groups": [[0, 1]], "rounds": [14, 18]},
}
CRASHES = {
    "pause": {"kind": "crash", "agents": [3], "rounds": [6, 11]},
    "restart": {"kind": "crash", "agents": [0], "rounds": [9, 16], "state": "lost"},
    "departure": {"kind": "crash", "agents": [2], "rounds": [22]},
}
AGENT_FAULTS = {
    "compute": {"kind": "compute", "time": "450ms", "agents": [1]},
    "sleep": {"kind": "sleep", "rate": 0.2},
    "noise": {"kind": "noise"},
    "lie": {"kind": "lie", "agents": [1]},
}
FILES = {
    "links.csv": "source,target,latency,packet_loss\n0,1,10ms,0.1\n1,2,150ms,0\n2,3,,0.3\n3,0,,\n",
    "trace.csv": "round,sender,receiver,loss,delay_ms\n1,,,0.05,5\n8,,,0.3,140\n2,0,1,0.5,20\n",
    "table.csv": "site,size,colour,class,price\n"
    + "".join(
        f"{'nesw'[n % 4]},{'NA' if n == 7 else n * 7 % 11 / 2},{('red', 'blue')[n % 3 % 2]},"
        f"{'abc'[n * n % 7 % 3]},{n * 5 % 13 + n / 4}\n"
        for n in range(40)
    ),
    "rows.svm": "".join(f"{(-1) ** (n % 3)} 1:{n % 5} {2 + n % 2}:{n / 10}\n" for n in range(20)),
    "parts.py": """\
import numpy as np
from agentsim import Tracking

def every_third(packet, extra):
    packet.memory["seen"] = packet.memory.get("seen", 0) + 1
    if packet.memory["seen"] % 3 == 0:
        packet.delay += extra * packet.random()

class LogCosh:
    def loss(self, model, features, targets):
        return np.mean(np.log(np.cosh(features @ model - targets)))
    def gradient(self, model, features, targets):
        return np.tanh(features @ model - targets) @ features / len(targets)

class Twice:
    def start(self, model, grad, step):
        gradient = grad(model)
        return Tracking(model, step * gradient, gradient)
    async def update(self, state, mix, grad, step):
        model, tracker = await mix.both(await mix(state.model - state.tracker), state.tracker)
        gradient = grad(model)
        tracker = await mix.tracker(tracker + step * (gradient - state.gradient))
        return Tracking(model, tracker, gradient)
""",
}
BASE = {
    "rounds": 30,
    "topology.graph": "links.csv",
    "mixing.rule": "exact",
    "problem.features": 2,
    "problem.samples": 8,
    "problem.heterogeneity": 1.0,
    "algorithm.step": 0.05,
    "network.deadline": "100ms",
}


def cases():
    """By name, the keys that differ from BASE."""
    for name, policy in itertools.product(ALGORITHMS, POLICIES):
        faults = [LINK_FAULTS[k] for k in ("delay", "drop", "duplicate", "reorder", "corrupt")]
        faults += [*CRASHES.values(), *([] if policy == "retransmit" else CUTS.values())]
        keys = {"algorithm.name": name, "algorithm.on_loss": policy}
        yield f"{name}, {policy}", keys | {"faults": faults}
        if policy in ("running-sum", "self", "zero"):
            faults = [LINK_FAULTS["drop"], LINK_FAULTS["burst"], *CUTS.values()]
            yield f"{name}, {policy}, batch", keys | {"faults": faults, "engine": "batch"}
    for name, fault in (LINK_FAULTS | CUTS | CRASHES).items():
        yield name, {"faults": [fault]}
        if name != "reorder":
            yield f"{name}, no deadline", {"faults": [fault], "network.deadline": None}
    waiting = {"algorithm.on_loss": "retransmit", "network.retry_after": "30ms"}
    yield "retransmit, no deadline", waiting | {"faults.drop.rate": 0.3, "network.deadline": None}
    for graph, rule in [
        *((g, "exact") for g in ("path:4", "hypercube:8", "grid:2x4", "torus:4x4", "complete:3")),
        *((g, "metropolis") for g in ("path:1", "star:5", "tree:6", "backbone", "sensor-mesh")),
        ("petersen", "spectral"),
        ("complete:6", "one-peer-exponential"),
        ("complete:6", "hyper-cuboid"),
    ]:
        yield f"{graph}, {rule}", {"topology.graph": graph, "mixing.rule": rule}
    yield "perturbed", {"mixing.perturb": 0.3}
    yield "seed and trial", {"seed": 3, "trial": 2, "faults.drop.rate": 0.2}
    yield "full gradients", {"problem.batch": "full", "problem.l2": 0.1}
    yield "logistic", {"problem.kind": "logistic", "problem.l2": 0.1, "problem.batch": 3}
    yield "own cost", {"problem.kind": "parts.py:LogCosh"}
    yield "own algorithm", {"algorithm.name": "parts.py:Twice", "faults.drop.rate": 0.2}
    yield "libsvm", {"problem.data": "rows.svm", "problem.kind": "logistic", "problem.l2": 0.1}
    table = {"problem.data": "table.csv"}
    classes = {"problem.kind": "logistic", "problem.target": "class", "problem.l2": 0.1}
    yield "table", table | {"problem.holdout": 0.2}
    yield "table, sorted", table | {"problem.split": "sorted", "problem.missing": "mean"}
    yield "table, by site", table | {"problem.split_column": "site", "problem.intercept": False}
    yield "table, dirichlet", table | classes | {"problem.split": "dirichlet"}
    yield "table, by labels", table | classes | {"problem.split": "labels"}
    yield "table, by sizes", table | {"problem.split": "sizes"}
    lossy = {"faults": [LINK_FAULTS["drop"], LINK_FAULTS["delay"]]}
    for name in OTHER_ALGORITHMS:
        yield name, lossy | {"algorithm.name": name, "mixing.rule": "metropolis"}
    for name in ("float32", "4bit", "3bit", "top:50%"):
        yield name, lossy | {"network.compress": name}
    for name, fault in AGENT_FAULTS.items():
        yield name, {"faults": [fault]}
    for rule in ("base", "random-matching", "random-subgraph"):
        yield rule, {"topology.graph": "complete:5", "mixing.rule": rule}
    yield "link timeout", {"network.link_timeout": 3, "faults": list(CUTS.values())}
    yield "late models", lossy | {"network.late_models": True}
    yield "l1", {"problem.l1": 0.1, "algorithm.name": "nids", "mixing.rule": "metropolis"}
    directed = {"topology.graph": "ring:4", "topology.directed": True, "mixing.rule": "directed"}
    yield "directed", lossy | directed | {"algorithm.name": "push-pull"}


def outcome(keys):
    """The working folder must hold FILES."""
    keys = dict(keys)
    engine = keys.pop("engine", "asyncio")
    result = agentsim.run({}, keys, engine=engine)
    counts = {key: result.summary[key] for key in ("status", "messages", "bytes_sent")}
    numbers = {"models": result.models.tolist(), "virtual_seconds": result.metrics["time"][-1]}
    return counts | numbers | {"optimum": result.optimum.tolist()}


def record_results(path):
    earlier = (file.read_text().splitlines()[1:] for file in RELEASES.glob("*/results.jsonl"))
    recorded = {json.loads(line)["name"] for lines in earlier for line in lines}
    new = [(name, keys) for name, keys in cases() if name not in recorded]
    with tempfile.TemporaryDirectory() as work, chdir(work):
        for name, content in FILES.items():
            Path(name).write_text(content)
        lines = [{"base": BASE, "files": FILES}]
        lines += [{"name": n, "keys": keys, "gave": outcome(BASE | keys)} for n, keys in new]
    path.write_text("".join(json.dumps(line) + "\n" for line in lines))


def record_folders(folder):
    # Small whole numbers and one feature to a row leave no room for another processor's BLAS to
    # round differently, so these runs replay to the same bits anywhere.
    features = np.tile([[1.0, 0], [0, 2], [1, 0], [0, 1]], (4, 1, 1))
    exact = {
        "rounds": 20,
        "topology.graph": "ring:4",
        "mixing.rule": "exact",
        "problem.data": (features, np.arange(16.0).reshape(4, 4) * 7 % 5),
        "problem.batch": "full",
        "algorithm.step": 0.125,
    }
    late = {"kind": "delay", "time": "5ms", "distribution": "exponential"}
    lossy = [late, LINK_FAULTS["burst"], {"kind": "bandwidth", "rate": "50kB/s"}]
    slots = {"network.deadline": "3ms", "faults": lossy}
    channels = slots | {"network.compress": "float32", "network.link_timeout": 3}
    channels["faults"] = [*lossy, CUTS["outage"], AGENT_FAULTS["sleep"]]
    plans = {
        "wall-clock": slots | {"network.clock": "wall", "faults": [*lossy, CRASHES["restart"]]},
        "batch": {"faults": [LINK_FAULTS["burst"]]},
        "stale": slots | {"algorithm.name": "diging", "algorithm.on_loss": "stale"},
        "one-message": slots | {"algorithm.name": "next", "network.trace": True},
        "channels": channels,
        "channels-batch": channels,
        "interrupted": slots | {"rounds": 10**5, "faults": [*lossy, CRASHES["departure"]]},
    }
    for name, keys in plans.items():
        out = folder / name
        if any(RELEASES.glob(f"*/folders/{name}")):
            continue
        if name == "interrupted":
            threading.Thread(target=_interrupt, args=(out,), daemon=True).start()
        with suppress(KeyboardInterrupt):
            agentsim.run(
                {}, exact | keys, out=out, engine="batch" if "batch" in name else "asyncio"
            )
        (out / "report.html").unlink()


def _interrupt(folder):
    metrics = folder / "metrics.csv"
    while not metrics.exists() or metrics.read_text().count("\n") < 25:
        time.sleep(0.001)
    os.kill(os.getpid(), signal.SIGINT)


def main(folder):
    folder.mkdir(exist_ok=True)
    if not (folder / "surface.txt").exists():
        with tempfile.TemporaryDirectory() as work, chdir(work):
            (folder / "surface.txt").write_text("\n".join(surface()) + "\n")
    if not (folder / "results.jsonl").exists():
        record_results(folder / "results.jsonl")
    record_folders(folder / "folders")


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
