"""Time agentsim against other tools and against itself, and print a Markdown table.

Both sides of a ratio run in turn, again and again, so that they meet the same machine.
"""

import argparse
import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np
import peers

from agentsim.support.blas import ONE_THREAD

HERE = Path(__file__).resolve().parent
ENVIRONMENT = os.environ | ONE_THREAD
FIRST_RELEASE = "bd8e3d7"
FAULTY = {"network.deadline": "100ms", "faults.delay.time": "20ms", "faults.delay.jitter": "5ms"}
STORM = {
    "network.deadline": "100ms",
    "faults": [
        {"kind": "delay", "time": "60ms", "distribution": "pareto"},
        {"kind": "drop", "rate": 0.1},
        {"kind": "duplicate"},
        {"kind": "crash", "agents": [3], "rounds": [100, 200], "state": "lost"},
    ],
}
SYNTHETIC = {"problem.data": None}
ADMM = {"algorithm.options": {"penalty": 0.8, "relaxation": 0.7}}
LED = {"algorithm.options": {"local_steps": 3, "dual_step": 0.2}}
LASSO = {"problem.l1": 0.3}
SAME_METHODS = (
    ("aug-dgm", {}, "decent-bench", "AugDGM", {}),
    ("dgd", {}, "decent-bench", "DGD", {}),
    ("atc-diffusion", {}, "decent-bench", "ATC", {}),
    ("extra", {}, "decent-bench", "EXTRA", {}),
    ("exact-diffusion", {}, "decent-bench", "ED", {}),
    ("nids", {}, "decent-bench", "NIDS", {}),
    ("admm", ADMM, "decent-bench", "ADMM", {"arguments": {"penalty": 0.8, "relaxation": 0.7}}),
    (
        "led",
        LED,
        "decent-bench",
        "LED",
        {"arguments": {"num_local_steps": 3, "step_size": 0.02, "aux_step_size": 0.2}},
    ),
    ("admm", ADMM, "tvopt", "admm", {"arguments": {"penalty": 0.8, "rel": 0.7}}),
    ("extra", LASSO, "tvopt", "pg_extra", {"l1": 0.3}),
    ("nids", LASSO, "tvopt", "nids", {"l1": 0.3}),
    ("exact-diffusion", LASSO, "tvopt", "prox_ed", {"l1": 0.3}),
)
"""agentsim's name and keys, and the other tool's name and settings."""


class Bench:
    def __init__(self, folder, repeats, large_graph):
        self.release = folder / "release"
        self.repeats, self.large_graph, self.data = repeats, large_graph, str(folder / "data.npz")
        random = np.random.default_rng(0)
        features = random.normal(size=(16, 30, 20))
        truths = random.normal(size=20) + random.normal(size=(16, 20))
        targets = np.matvec(features, truths) + 0.1**0.5 * random.normal(size=(16, 30))
        np.savez(self.data, features=features, targets=targets)
        self.optimum = np.linalg.lstsq(features.reshape(-1, 20), targets.ravel())[0]

    def call(self, tool, rounds, released=False, **settings):
        """With `released`, agentsim is the first release."""
        python = [peers.python(tool) if tool in peers.REQUIREMENTS else sys.executable]
        script = ("" if tool.startswith("bare") else "with_") + tool.replace("-", "_") + ".py"
        given = json.dumps({"data": self.data, "rounds": rounds, "step": 0.02, **settings})
        command = (peers.mpi(16) if tool == "disropt" else []) + python
        done = subprocess.run(
            [*command, HERE / "contenders" / script, given],
            env=ENVIRONMENT | ({"PYTHONPATH": self.first_release()} if released else {}),
            capture_output=True,
            text=True,
            timeout=1800,
        )
        if done.returncode:
            sys.exit(f"{tool} failed:\n{done.stderr}")
        found = json.loads(done.stdout.splitlines()[-1])
        return found | {"per_round": found["seconds"] / rounds}

    def first_release(self):
        if not self.release.exists():
            archive = subprocess.run(
                ["git", "archive", FIRST_RELEASE], cwd=HERE.parent, capture_output=True
            )
            if archive.returncode:
                raise peers.Unavailable("the first release is not in this checkout's history")
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
                files.extractall(self.release, filter="data")
        return str(self.release)

    def timer(self, tool, rounds, **settings):
        return lambda: self.call(tool, rounds, **settings)

    def compare(self, name, ours, theirs, most, measure="per_round", unit=(1e-6, "us")):
        pairs = [(ours()[measure], theirs()[measure]) for _ in range(self.repeats)]
        self.ratio_row(name, pairs, most, unit)

    def ratio_row(self, name, pairs, most, unit):
        ratios = sorted(a / b for a, b in pairs)
        median = statistics.median(ratios)
        a, b = (
            f"{float(f'{statistics.median(side) / unit[0]:.3g}'):,g} {unit[1]}"
            for side in zip(*pairs, strict=True)
        )
        spread = f"{median:.3g} ({ratios[0]:.3g} to {ratios[-1]:.3g})"
        row(name, a, b, spread, f"{most:.3g}", verdict(median <= most))

    def agree(self, tool, **ours):
        """Early on, while the models are still far from the optimum and from each other."""
        gap = np.subtract(
            self.call(tool, 30)["models"], self.call("agentsim", 30, **ours)["models"]
        )
        if abs(gap).max() > 1e-10:
            sys.exit(f"{tool} and agentsim differ by {abs(gap).max():.2g} on the same recursion")


def row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def verdict(met):
    return "met" if met else "**missed**"


def limit_row(name, value, most, unit):
    row(name, f"{value:,.3g} {unit}", "", "", f"{most:,} {unit}", verdict(value <= most))


def together(command, copies=1):
    def timed():
        began = time.perf_counter()
        started = [
            subprocess.Popen(command, env=ENVIRONMENT, stdout=subprocess.DEVNULL)
            for _ in range(copies)
        ]
        if any(process.wait() for process in started):
            sys.exit(f"{command} failed")
        return {"per_round": time.perf_counter() - began}

    return timed


def against_tvopt(b):
    b.agree("tvopt")
    b.compare("asyncio round / tvopt", b.timer("agentsim", 4000), b.timer("tvopt", 4000), 1.5)


def against_decent_bench(b):
    b.agree("decent-bench")
    ours, theirs = b.timer("agentsim", 4000), b.timer("decent-bench", 1500)
    b.compare("asyncio round / decent-bench", ours, theirs, 0.5)


def faults(b):
    faulty = b.timer("agentsim", 3000, loss=0.1, set=FAULTY)
    b.compare("delay, deadline and 10% loss / no faults", faulty, b.timer("agentsim", 4000), 2)


def batch(b):
    ours = b.timer("agentsim", 2000, what="sweep", trials=256, set=SYNTHETIC)
    b.compare("batch trial and round / tvopt", ours, b.timer("tvopt", 4000), 1 / 40)


def batch_with_faults(b):
    storm = {"what": "sweep", "set": SYNTHETIC | STORM}
    ours = b.timer("agentsim", 2000, trials=128, **storm)
    alone = b.timer("agentsim", 2000, trials=1, engine="asyncio", **storm)
    b.compare("with four faults: one of 128 batch trials / asyncio", ours, alone, 1 / 15)
    for name, loss in (("lossless", None), ("10% loss", 0.1)):
        sweep = {"what": "sweep", "trials": 128, "loss": loss, "set": SYNTHETIC}
        now, then = (b.timer("agentsim", 2000, released=r, **sweep) for r in (False, True))
        b.compare(f"batch trial, {name} / first release", now, then, 1)


def batch_at_scale(b):
    keys = SYNTHETIC | {"topology.graph": "regular:100000:4", "problem.features": 5}
    ours = b.timer("agentsim", 30, what="block", loss=0.1, set=keys)
    bare = b.timer("bare_scipy", 30, loss=0.1, set=keys | {"algorithm.step": 0.02})
    if abs(np.subtract(ours()["models"], bare()["models"])).max() > 1e-10:
        sys.exit("the bare loop and agentsim differ")
    b.compare("a round of 100,000 agents / bare SciPy", ours, bare, 3, unit=(1e-3, "ms"))
    defaults = dict.fromkeys(["mixing.rule", "problem.batch", "algorithm.step"])
    large = {"what": "block", "loss": 0.1, "set": keys | defaults}
    now, then = (b.timer("agentsim", 2, released=r, **large) for r in (False, True))
    b.compare("its set-up, by default / first release", now, then, 1 / 3, "set_up", (1, "s"))


def against_bare_zmq(b):
    b.agree("bare_zmq", engine="zmq")
    ours = b.timer("agentsim", 800, engine="zmq")
    b.compare("zmq round / bare pyzmq", ours, b.timer("bare_zmq", 800), 1.5)


def against_disropt(b):
    b.agree("disropt", set={"algorithm.name": "diging"})
    ours = b.timer("agentsim", 800, engine="zmq")
    b.compare("zmq round / DISROPT", ours, b.timer("disropt", 200), 1 / 4)


def start(b):
    imports = together([sys.executable, "-c", "import numpy, zmq, msgpack"], 16)
    ours = b.timer("agentsim", 1, what="start")
    b.compare("starting 16 peers / 16 imports", ours, imports, 2, unit=(1, "s"))


def many_agents(b):
    def cube(agents, rounds):
        keys = SYNTHETIC | {"topology.graph": f"hypercube:{agents}", "mixing.rule": "exact"}
        return b.call("agentsim", rounds, set=keys)

    runs = [(cube(4096, 60), cube(64, 2400)) for _ in range(b.repeats)]
    pairs = [[each["seconds"] / each["messages"] for each in pair] for pair in runs]
    b.ratio_row("a message among 4,096 agents / among 64", pairs, 1.5, (1e-6, "us"))
    limit_row("memory, 4,096 agents", max(large["memory"] for large, _ in runs) / 1e6, 1000, "MB")


def large_graph(b):
    if not b.large_graph:
        raise peers.Unavailable("name a graph file with --large-graph")
    defaults = dict.fromkeys(["mixing.rule", "problem.batch", "problem.data", "algorithm.step"])
    found = b.call("agentsim", 100, set=defaults | {"topology.graph": str(b.large_graph)})
    limit_row(f"{b.large_graph.name}: set-up, 100 rounds, report", found["whole"], 120, "s")


def long_vectors(b):
    keys = SYNTHETIC | {"problem.features": 100_000, "problem.l2": 1e-9}
    ours = b.timer("agentsim", 20, step=1e-5, set=keys)
    bare = b.timer("bare_numpy", 20, step=1e-5, features=100_000, samples=30)
    b.compare("M = 100,000 / bare NumPy", ours, bare, 3, unit=(1e-3, "ms"))


def long_runs(b):
    runs = [[b.call("agentsim", n) for n in (50_000, 5_000)] for _ in range(b.repeats)]
    for name, key, most, unit in (
        ("a round of 50,000 / of 5,000", "per_round", 1.1, (1e-6, "us")),
        ("memory, 50,000 rounds / 5,000", "memory", 1.2, (1e6, "MB")),
    ):
        b.ratio_row(name, [[each[key] for each in pair] for pair in runs], most, unit)
    limit_row("report, 50,000 rounds", runs[0][0]["report"] / 1e6, 3, "MB")


def watching(b):
    for agents, rounds in ((16, 15_000), (1024, 150)):
        keys = {"topology.graph": f"ring:{agents}"}
        seen, unseen = (b.timer("a_viewer", rounds, watched=w, set=keys) for w in (True, False))
        b.compare(f"{agents:,} agents, watched / not", seen, unseen, 1.1, "seconds", (1, "s"))


def help_text(b):
    ours = together([sys.executable, "-m", "agentsim", "--help"])
    numpy = together([sys.executable, "-c", "import numpy"])
    b.compare("`agentsim --help` / importing numpy", ours, numpy, 2, unit=(1e-3, "ms"))


def under_loss(b):
    print("\n| Aug-DGM after 4,000 rounds | no loss | 1% loss | 10% loss |\n|---|---|---|---|")
    for tool in ("agentsim", "tvopt", "decent-bench"):
        ends = (np.array(b.call(tool, 4000, loss=loss)["models"]) for loss in (None, 0.01, 0.1))
        errors = (np.mean(np.sum((models - b.optimum) ** 2, axis=1)) for models in ends)
        row(tool, *(f"{10 * np.log10(error):+.0f} dB" for error in errors))


def methods(b):
    """After 30 rounds, while the models are still far from the optimum and from each other."""
    print("\n| Method | against | largest difference | at most 1e-10 |\n|---|---|---|---|")
    for name, keys, tool, method, theirs in SAME_METHODS:
        ours = b.call("agentsim", 30, set={"algorithm.name": name, **keys})
        rounds = theirs.get("rounds", 30)
        other = b.call(tool, method=method, **theirs | {"rounds": rounds})
        gap = abs(np.subtract(ours["models"], other["models"])).max()
        label = name + ", with l1" * ("l1" in theirs)
        row(label, f"{tool} {method}", f"{gap:.1g}", verdict(gap <= 1e-10))


ROWS = (
    *(against_decent_bench, against_tvopt, faults, batch, against_disropt, against_bare_zmq),
    *(batch_with_faults, batch_at_scale, watching),
    *(start, many_agents, large_graph, long_vectors, long_runs, help_text, under_loss, methods),
)


def main():
    names = [each.__name__ for each in ROWS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", nargs="+", choices=names, default=names, metavar="ROW", help=", ".join(names)
    )
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--large-graph", type=Path, help="such as SNAP's as20graph.txt")
    given = parser.parse_args()
    row("measure", "agentsim", "other", "median ratio (range)", "at most", "target")
    print("|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), given.repeats, given.large_graph)
        for each in ROWS:
            try:
                if each.__name__ in given.only:
                    each(bench)
            except peers.Unavailable as reason:
                row(each.__name__, "", "", "", "", f"not measured: {reason}")


if __name__ == "__main__":
    main()
