"""Time agentsim against other tools and against itself, and print a Markdown table.

Both sides of a ratio run in turn, again and again, so that they meet the same machine.
"""

import argparse
import importlib.util
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
import peers
from bench import Bench, limit_row, row, together, verdict
from scipy import sparse

from agentsim.paper import fashion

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
LONG = {"step": 1e-5, "set": SYNTHETIC | {"problem.features": 100_000, "problem.l2": 1e-9}}
COMMAND = (sys.executable, "-P", "-m", "agentsim")
HELP = (*COMMAND, "--help")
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


def cube(agents):
    return SYNTHETIC | {"topology.graph": f"hypercube:{agents}", "mixing.rule": "exact"}


def on_file(b):
    defaults = dict.fromkeys(["mixing.rule", "problem.batch", "problem.data", "algorithm.step"])
    return defaults | {"topology.graph": str(b.large_graph)}


def against_tvopt(b):
    b.agree("tvopt")
    b.compare("asyncio round / tvopt", b.timer("agentsim", 4000), b.timer("tvopt", 4000), 1.2)


def against_bare_asyncio(b):
    b.agree("bare_asyncio")
    ours, bare = b.timer("agentsim", 4000), b.timer("bare_asyncio", 4000)
    b.compare("asyncio round / bare coroutines", ours, bare, 2.5)


def channels(b):
    for key, value, most in (("compress", "4bit", 6), ("link_timeout", 10, 1.7)):
        ours = b.timer("agentsim", 1500, set={f"network.{key}": value})
        b.compare(f"with {key} = {value} / plain", ours, b.timer("agentsim", 4000), most)


def one_batch_run(b):
    ours = b.timer("agentsim", 8000, loss=0.1, engine="batch")
    b.compare("one batch run at 10% loss / tvopt with none", ours, b.timer("tvopt", 4000), 0.5)


def short_command(b):
    command = [*COMMAND, "run", "--set", "rounds=5", "--overwrite", "--out"]
    ours = together([*command, b.folder / "short"])
    imports = together([sys.executable, "-c", "import scipy.sparse, networkx, matplotlib.pyplot"])
    b.compare("`agentsim run --set rounds=5` / three imports", ours, imports, 2.2, unit=(1, "s"))


def against_decent_bench(b):
    b.agree("decent-bench")
    ours, theirs = b.timer("agentsim", 4000), b.timer("decent-bench", 1500)
    b.compare("asyncio round / decent-bench", ours, theirs, 0.5)


def faults(b):
    faulty = b.timer("agentsim", 3000, loss=0.1, set=FAULTY)
    b.compare("delay, deadline and 10% loss / no faults", faulty, b.timer("agentsim", 4000), 2)


def own_clocks(b):
    """Each agent makes one update in a round, on average."""
    timed = FAULTY | {"network.deadline": None, "faults.compute.time": "1s"}
    timed |= {"faults.compute.jitter": "500ms"}
    free = timed | {"network.sync": False, "network.tick": "1s"}
    ours, theirs = (b.timer("agentsim", 1000, loss=0.1, set=each) for each in (free, timed))
    b.compare("update on own clocks / in common rounds", ours, theirs, 1.5)
    many, few = (
        b.timer("agentsim", 50, loss=0.1, set=free | SYNTHETIC | {"topology.graph": ring})
        for ring in ("ring:1000", "ring:100")
    )
    b.compare("own clocks, 1,000 agents / 100", many, few, 13)


def batch(b):
    ours = b.timer("agentsim", 2000, what="sweep", trials=256, set=SYNTHETIC)
    b.compare("batch trial and round / tvopt", ours, b.timer("tvopt", 4000), 1 / 40)


def batch_with_faults(b):
    storm = {"what": "sweep", "set": SYNTHETIC | STORM}
    ours = b.timer("agentsim", 2000, trials=128, **storm)
    alone = b.timer("agentsim", 2000, trials=1, engine="asyncio", **storm)
    b.compare("with four faults: one of 128 batch trials / asyncio", ours, alone, 1 / 15)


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
    b.compare("zmq round / bare pyzmq", ours, b.timer("bare_zmq", 800), 1.3)


def against_disropt(b):
    b.agree("disropt", set={"algorithm.name": "diging"})
    ours = b.timer("agentsim", 800, engine="zmq")
    b.compare("zmq round / DISROPT", ours, b.timer("disropt", 200), 1 / 4)


def start(b):
    imports = together([sys.executable, "-c", "import numpy, zmq, msgpack"], 16)
    ours = b.timer("agentsim", 1, what="start")
    b.compare("starting 16 peers / 16 imports", ours, imports, 2, unit=(1, "s"))


def many_agents(b):
    """Equally many rounds, since the first also makes the agents."""
    runs = [[b.call("agentsim", 70, set=cube(n)) for n in (16_384, 1024)] for _ in range(b.repeats)]
    pairs = [[each["seconds"] / each["messages"] for each in pair] for pair in runs]
    b.ratio_row("a message among 16,384 agents / among 1,024", pairs, 1.25, (1e-6, "us"))
    memory = b.call("agentsim", 60, set=cube(4096))["memory"]
    limit_row("memory, 4,096 agents", memory / 1e6, 1000, "MB")


def network(b):
    if not (importlib.util.find_spec("torch") and fashion.DEBIAN.is_dir()):
        raise peers.Unavailable("it needs PyTorch and Debian's dataset-fashion-mnist")
    keys = fashion.KEYS | {"problem.data": str(fashion.DEBIAN), "metrics_every": 1000}
    ours, bare = b.timer("agentsim", 1000, set=keys), b.timer("bare_torch", 300)
    runs = [(ours()["per_round"], bare()) for _ in range(b.repeats)]
    pairs = [(seconds, other["per_round"]) for seconds, other in runs]
    b.ratio_row("a network's round / bare passes and mixing", pairs, 1.5, (1e-3, "ms"))
    passes = statistics.median(other["passes"] for _, other in runs) / 300
    row("of which the 16 passes", "", f"{1e3 * passes:.3g} ms", "", "", "")


def sparse_data(b):
    """As rcv1: 47,236 features, some 70 of them in a row."""

    def keys(rows):
        random, path = np.random.default_rng(0), b.folder / f"{rows}.svm"
        table = sparse.random_array((rows, 47_236), density=70 / 47_236, rng=random, format="lil")
        with path.open("w") as file:
            for columns in table.rows:
                print(random.choice([-1, 1]), *(f"{j + 1}:0.1" for j in columns), file=file)
        problem = {"data": str(path), "kind": "logistic", "l2": 1e-4, "batch": 32}
        return {f"problem.{key}": value for key, value in problem.items()}

    sizes = keys(202_420), keys(20_242)
    runs = [[b.call("agentsim", 100, set=each) for each in sizes] for _ in range(b.repeats)]
    for name, key, unit in (("time", "whole", (1, "s")), ("memory", "memory", (1e6, "MB"))):
        pairs = [[each[key] for each in pair] for pair in runs]
        b.ratio_row(f"sparse data, {name}: 202,420 rows / 20,242", pairs, 12, unit)
    limit_row("memory, 20,242 sparse rows", runs[0][1]["memory"] / 1e6, 1000, "MB")


def first_release(b):
    """What the first release could do, with the features that it lacked turned off."""
    sweep = {"what": "sweep", "trials": 128, "set": SYNTHETIC}
    for name, rounds, settings in (
        ("asyncio round", 4000, {}),
        ("with delay, deadline and loss", 3000, {"loss": 0.1, "set": FAULTY}),
        ("batch trial", 2000, sweep),
        ("batch trial at 10% loss", 2000, sweep | {"loss": 0.1}),
        ("zmq round", 800, {"engine": "zmq"}),
        ("starting 16 peers", 1, {"what": "start"}),
    ):
        b.compare_with_release(name, rounds, settings)
    now, then = (together(HELP, environment=b.environment(r)) for r in (False, True))
    b.compare("`agentsim --help` / first release", now, then, 1.05, unit=(1e-3, "ms"))


def first_release_at_scale(b):
    b.compare_with_release("round of 4,096 agents", 36, {"set": cube(4096)}, unit=(1e-3, "ms"))
    b.compare_with_release("round with M = 100,000", 20, LONG, unit=(1e-3, "ms"))
    b.compare_with_release("memory, 5,000 rounds", 5000, {}, measure="memory", unit=(1e6, "MB"))
    if b.large_graph:
        whole = {"measure": "whole", "unit": (1, "s")}
        b.compare_with_release(b.large_graph.name, 100, {"set": on_file(b)}, **whole)


def large_graph(b):
    if not b.large_graph:
        raise peers.Unavailable("name a graph file with --large-graph")
    found = b.call("agentsim", 100, set=on_file(b))
    limit_row(f"{b.large_graph.name}: set-up, 100 rounds, report", found["whole"], 120, "s")


def long_vectors(b):
    ours = b.timer("agentsim", 20, **LONG)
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
    ours = together(HELP)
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
    *(against_decent_bench, against_tvopt, against_bare_asyncio, faults, channels, own_clocks),
    *(one_batch_run, batch, batch_with_faults, against_disropt, against_bare_zmq, short_command),
    *(batch_at_scale, watching, network, sparse_data),
    *(first_release, first_release_at_scale),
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
