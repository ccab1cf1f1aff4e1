"""Record the installed agentsim as a release: python tests/release/record.py FOLDER

The tests beside this file hold all later code to every folder recorded. What is there is kept,
and what an earlier release has recorded is left out.
"""

import itertools
import json
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
from contextlib import chdir, suppress
from pathlib import Path

import numpy as np
import released_parts
from surface import surface

import agentsim
from agentsim.algorithms.catalogue import BUILT_IN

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
COMPUTE = {"kind": "compute", "time": "100ms", "jitter": "60ms"}
WITHOUT_BLOCKS = ("choco-sgd", "relay-sum", "trimmed-mean")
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
    "wide.svm": "".join(f"{n % 3} {1 + n % 7}:1 {2000 * (1 + n % 5)}:0.5\n" for n in range(200)),
    "narrow.csv": "a,b,y\n" + "".join(f"{n % 3},{n % 5},{n * n % 7}.5\n" for n in range(24)),
    "contacts.txt": "time source target\n"
    + "".join(f"{n} {n % 4} {(n + 1 + n // 4 % 2) % 4}\n" for n in range(12)),
    **{
        f"site-{k}.csv": "a,b,y\n"
        + "".join(f"{n % 3},{n * k % 5},{n * n % 7}.5\n" for n in range(9 + k))
        for k in range(4)
    },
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
    yield from _methods(lossy)
    yield from _problems()
    for name in ("inverse", "inverse-sqrt", "halving", "released_parts:slowing"):
        yield name, lossy | {"algorithm.schedule": name, "algorithm.schedule_rounds": 7}
    for name in ("4bit:1", "float32"):
        keys = {"algorithm.name": "extra", "mixing.rule": "metropolis", "network.compress": name}
        yield f"extra, {name}", keys
        yield f"extra, {name}, batch", keys | {"engine": "batch"}
    for name, fault in (AGENT_FAULTS | CRASHES).items():
        yield f"{name}, batch", {"faults": [fault], "engine": "batch"}
    for how in ("scale", "random"):
        yield f"lie, {how}", {"faults": [AGENT_FAULTS["lie"] | {"how": how, "factor": 0.5}]}
    yield from _experiments(lossy)
    yield from _own_clocks()


def _experiments(lossy):
    """Constraints, streams, any matrices, random compressors, attacks and sites."""
    one_way = np.array([np.eye(4) + np.roll(np.eye(4), 1 + n, 0) * [1, 2, 3, 1] for n in range(2)])
    columns = {"topology.graph": "complete:4", "mixing.rule": None, "mixing.stochastic": "columns"}
    columns["mixing.file"] = (one_way / one_way.sum(axis=1, keepdims=True)).tolist()
    contacts = {"topology.graph": "contacts.txt", "mixing.rule": "contacts", "mixing.window": 3}
    on_blocks_too = {
        "box": {"problem.constraint": {"box": [-0.1, 0.2]}},
        "ball": {"problem.constraint": {"ball": 0.3}},
        "simplex": {"problem.constraint": {"simplex": 1.0}},
        "stream": {"problem.stream": True, "problem.samples": None},
        "drift": {"problem.stream": True, "problem.samples": None, "problem.drift": 0.01},
        "equal weights": {"problem.data": "site-*.csv", "problem.weights": "equal"},
        "dishonest": {"problem.dishonest": [1], "score": "suboptimality"},
        "columns that sum to one": columns | {"algorithm.name": "push-diging"},
        "contacts": contacts,
        "no mixing": {"mixing.rule": "none", "algorithm.name": "dgd"},
        "uniform": {"topology.graph": "star:4", "mixing.rule": "uniform", "algorithm.name": "dgd"},
        "rand": {"network.compress": "rand:50%", "mixing.damping": 0.5},
        "qsgd": {"network.compress": "qsgd:3"},
    }
    for name, keys in on_blocks_too.items():
        yield name, lossy | keys
        yield f"{name}, batch", lossy | keys | {"engine": "batch"}
    for how in ("alie", "dissensus"):
        yield f"lie, {how}", {"faults": [AGENT_FAULTS["lie"] | {"how": how}]}
    choco = {"algorithm.name": "choco-sgd", "mixing.rule": "metropolis"}
    yield "choco-sgd, top", choco | {"network.compress": "top:50%"}
    yield "private sites", lossy | {"problem.data": "site-*.csv", "problem.private": True}


def _own_clocks():
    faults = [COMPUTE, LINK_FAULTS["drop"], LINK_FAULTS["delay"]]
    free = {"network.sync": False, "network.deadline": None, "faults": faults}
    yield "own clocks", free
    yield "own clocks, admm", free | {"algorithm.name": "admm", "mixing.rule": "metropolis"}
    yield "own clocks, channels", free | {"network.compress": "8bit", "network.link_timeout": 4}
    yield "own clocks, crashes", free | {"faults": [*faults, *CRASHES.values()]}


def _methods(lossy):
    """Each built-in method on the batch engine, and as a user's copy of its file."""
    for name in BUILT_IN:
        keys = lossy | {"mixing.rule": "metropolis"}
        if name == "consensus":
            keys |= {"problem.kind": "average"}
        if name == "trimmed-mean":
            keys |= {"topology.graph": "complete:4"}
        if name not in (*ALGORITHMS, *OTHER_ALGORITHMS):
            yield name, keys | {"algorithm.name": name}
        if name not in WITHOUT_BLOCKS:
            yield f"{name} on blocks", keys | {"algorithm.name": name, "engine": "batch"}
        file = _file_of(name)
        copy = f"methods/{file.name}" + (":Method" if "class Method" in file.read_text() else "")
        yield f"a copy of {name}", keys | {"algorithm.name": copy}


def _file_of(method):
    return Path(agentsim.__file__).parent / "algorithms" / f"{method.replace('-', '_')}.py"


def _problems():
    costs = {"problem.costs": "released_parts:bowls", "problem.size": 2}
    yield "a cost for each agent", costs
    yield "a cost for each agent, admm", costs | {"algorithm.name": "admm", "problem.l1": 0.1}
    yield "given start and optimum", {"problem.start": [1, -2], "problem.optimum": [0.5, 0.5]}
    yield "unknown optimum", {"problem.optimum": "unknown", "problem.start": "random"}
    yield "test set", {"problem.data": "table.csv", "problem.test_data": "table.csv"}
    yield "sparse rows", {"problem.data": "wide.svm", "problem.l2": 0.1, "problem.batch": 2}
    module = {"problem.kind": "torch", "problem.options": {"model": "released_parts:perceptron"}}
    yield "torch", module | {"problem.data": "narrow.csv", "problem.batch": 2}


def outcome(keys):
    """The working folder must hold FILES."""
    keys = dict(keys)
    engine = keys.pop("engine", "asyncio")
    result = agentsim.run({}, keys, engine=engine)
    if result.summary["msd_db"] is None:
        result.optimum[:] = 0  # JSON has no NaN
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
        shutil.copytree(path.parent / "methods", "methods")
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
    costs = {"problem.data": None, "problem.size": 2}
    costs["problem.costs"] = [released_parts.Bowl(np.array([k, 1.0])) for k in range(4)]
    slow = [*lossy, {"kind": "compute", "time": "8ms", "agents": [1]}]
    module = {"model": "released_parts:perceptron"}
    free = {"network.sync": False, "faults": [*lossy, COMPUTE]}
    choco = {"topology.graph": "complete:4", "mixing.rule": "metropolis"}
    choco |= {"algorithm.name": "choco-sgd", "network.compress": "rand:50%"}
    plans = {
        "wall-clock": slots | {"network.clock": "wall", "faults": [*lossy, CRASHES["restart"]]},
        "batch": {"faults": [LINK_FAULTS["burst"]]},
        "stale": slots | {"algorithm.name": "diging", "algorithm.on_loss": "stale"},
        "one-message": slots | {"algorithm.name": "next", "network.trace": True},
        "channels": channels,
        "channels-batch": channels,
        "cost-list": slots | costs,
        "observed": slots | {"observe": "released_parts:spread", "metrics_every": 1},
        "admm-slow": slots | {"algorithm.name": "admm", "faults": slow},
        "admm-slow-batch": slots | {"algorithm.name": "admm", "faults": slow},
        "torch": {"problem.kind": "torch", "problem.options": module, "metrics_every": 1},
        "own-clocks": free,
        "own-clocks-channels": free | {"network.compress": "float32", "network.link_timeout": 3},
        "constrained": slots | {"problem.constraint": {"box": [0, 1]}, "score": "suboptimality"},
        "choco": slots | choco,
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


TUNED_SWEEP = {
    "scenario": {"rounds": 40, "topology": {"graph": "ring:4"}, "problem": {"features": 2}},
    "settings": {"tracking": {}, "diffusion": {"algorithm.name": "atc-diffusion"}},
    "tune": {"algorithm.step": [0.01, 0.1, 2.0]},
    "tune_trials": 2,
    "target_db": -8,
    "workers": 1,
}
SEARCH = {
    "scenario": {
        "rounds": 150,
        "topology": {"graph": "ring:4"},
        "mixing": {"rule": "exact"},
        "problem": {"features": 2, "batch": "full", "heterogeneity": 1.0},
        "algorithm": {"step": 0.2, "on_loss": "self"},
    },
    "schedules": 12,
    "target_db": -80,
    "workers": 1,
}


def record_studies(folder):
    """A tuned sweep and a search for faults, without their reports."""
    for name, study, arguments in (
        ("tuned-sweep", agentsim.sweep, TUNED_SWEEP | {"trials": 2}),
        ("search", agentsim.stress, SEARCH),
    ):
        if not any(RELEASES.glob(f"*/folders/{name}")):
            study(**arguments, out=folder / name)
            (folder / name / "report.html").unlink()
            shutil.rmtree(folder / name / "figures")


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
    if not (folder / "methods").exists():
        (folder / "methods").mkdir()
        for name in BUILT_IN:
            shutil.copy(_file_of(name), folder / "methods")
    if not (folder / "results.jsonl").exists():
        record_results(folder / "results.jsonl")
    record_folders(folder / "folders")
    record_studies(folder / "folders")


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
