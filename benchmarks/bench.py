"""Running contenders, and printing the rows of the table."""

import compileall
import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import time
from pathlib import Path

import numpy as np
import peers

from agentsim.support.blas import ONE_THREAD

HERE = Path(__file__).resolve().parent
ENVIRONMENT = os.environ | ONE_THREAD
FIRST_RELEASE = "bd8e3d7"


class Bench:
    def __init__(self, folder, repeats, large_graph):
        self.folder, self.release = folder, folder / "release"
        self.repeats, self.large_graph, self.data = repeats, large_graph, str(folder / "data.npz")
        compileall.compile_dir(HERE.parent / "agentsim", quiet=1)  # as pip would have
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
        is_internal = released and settings.get("what") == "start"  # which uses private names
        home = Path(self.first_release(), "benchmarks") if is_internal else HERE
        done = subprocess.run(
            [*command, home / "contenders" / script, given],
            env=self.environment(released),
            capture_output=True,
            text=True,
            timeout=1800,
        )
        if done.returncode:
            sys.exit(f"{tool} failed:\n{done.stderr}")
        found = json.loads(done.stdout.splitlines()[-1])
        return found | {"per_round": found["seconds"] / rounds}

    def environment(self, released):
        return ENVIRONMENT | ({"PYTHONPATH": self.first_release()} if released else {})

    def first_release(self):
        if not self.release.exists():
            archive = subprocess.run(
                ["git", "archive", FIRST_RELEASE], cwd=HERE.parent, capture_output=True
            )
            if archive.returncode:
                raise peers.Unavailable("the first release is not in this checkout's history")
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
                files.extractall(self.release, filter="data")
            compileall.compile_dir(self.release / "agentsim", quiet=1)
        return str(self.release)

    def timer(self, tool, rounds, **settings):
        return lambda: self.call(tool, rounds, **settings)

    def compare(self, name, ours, theirs, most, measure="per_round", unit=(1e-6, "us")):
        pairs = [(ours()[measure], theirs()[measure]) for _ in range(self.repeats)]
        self.ratio_row(name, pairs, most, unit)

    def compare_with_release(self, name, rounds, settings, **shown):
        now, then = (self.timer("agentsim", rounds, released=r, **settings) for r in (False, True))
        self.compare(f"{name} / first release", now, then, 1.05, **shown)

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
    row(
        name,
        f"{float(f'{value:.3g}'):,g} {unit}",
        "",
        "",
        f"{most:,} {unit}",
        verdict(value <= most),
    )


def together(command, copies=1, environment=ENVIRONMENT):
    def timed():
        began = time.perf_counter()
        started = [
            subprocess.Popen(
                command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
            )
            for _ in range(copies)
        ]
        if any(process.wait() for process in started):
            sys.exit(f"{command} failed")
        return {"per_round": time.perf_counter() - began}

    return timed
