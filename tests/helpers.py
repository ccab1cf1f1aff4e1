"""Data, plain matrix recursions and process handling that the tests share."""

import csv
import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import agentsim

ROOT = Path(__file__).resolve().parents[1]
SCENARIOS = ROOT / "scenarios"
COMMAND = [sys.executable, "-m", "agentsim"]
PATIENCE = 90


def shared(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the published file {name} is not in ../shared/data")
    return str(path)


def shards(agents, rows=12, size=4, seed=0):
    """Unlike data: every agent has a true model of its own."""
    random = np.random.default_rng(seed)
    features = random.normal(size=(agents, rows, size))
    truths = random.normal(size=size) + random.normal(size=(agents, size))
    return features, np.matvec(features, truths) + 0.3 * random.normal(size=(agents, rows))


def least_squares(features, targets):
    return np.linalg.lstsq(features.reshape(-1, features.shape[-1]), targets.ravel())[0]


def decibels(models, optimum):
    return 10 * np.log10(np.mean(np.sum((models - optimum) ** 2, axis=1)) + 1e-40)


def scenario(graph="ring:4", rounds=30, faults=(), **keys):
    """Small, with full gradients and unlike data. `mixing__rule` stands for `mixing.rule`."""
    tables = {
        "rounds": rounds,
        "topology": {"graph": graph},
        "problem": {"batch": "full", "features": 4, "samples": 12, "heterogeneity": 1.0},
        "algorithm": {"step": 0.02},
        "faults": list(faults),
    }
    for key, value in keys.items():
        *section, name = key.split("__")
        (tables.setdefault(section[0], {}) if section else tables)[name] = value
    return tables


def run(*arguments, engine="asyncio", workers=None, out=None, **keys):
    return agentsim.run(scenario(*arguments, **keys), engine=engine, workers=workers, out=out)


def recursion(name, matrices, features, targets, step, rounds, grad=None):
    """The published recursions on K x M matrices. Returns the models and the trackers."""

    def full(w):
        residuals = np.einsum("knm,km->kn", features, w) - targets
        return np.einsum("kn,knm->km", residuals, features) / features.shape[1]

    grad = grad or full
    w = np.zeros((len(features), features.shape[2]))
    d = grad(w)
    g = step * d
    for i in range(rounds):
        a = matrices[i % len(matrices)]
        if name == "dgd":
            w = a @ w - step * grad(w)
        elif name == "atc-diffusion":
            w = a @ (w - step * grad(w))
        else:
            w = a @ w - g if name == "diging" else a @ (w - g)
            d, before = grad(w), d
            g = a @ (g + step * (d - before)) if name == "aug-dgm" else a @ g + step * (d - before)
    return w, g


def said(result):
    return "\n".join(event["event"] for event in result.events)


def rows(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def save(tables, path):
    import tomli_w

    path.write_text(tomli_w.dumps(tables), encoding="utf-8")
    return str(path)


def cli(*arguments):
    """The command, in this process."""
    import logging

    from click.testing import CliRunner

    from agentsim.cli.main import cli

    logger = logging.getLogger("agentsim")
    try:
        return CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    finally:
        logger.handlers, logger.propagate = [], True
        logger.setLevel(logging.NOTSET)


@contextmanager
def process(*arguments, command=COMMAND, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    started = subprocess.Popen([*command, *map(str, arguments)], **(pipes | options))
    try:
        yield started
    finally:
        started.kill()
        started.communicate(timeout=PATIENCE)


def wait_until(condition):
    end = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < end, "gave up waiting"
        time.sleep(0.02)
    return value


def text(path):
    return path.read_text() if path.exists() else ""


def rounds_in(folder):
    return max(0, text(folder / "metrics.csv").count("\n") - 1)


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def children(pid):
    import psutil

    return psutil.Process(pid).children(recursive=True)


def have_ended(processes):
    import psutil

    def ended(each):
        try:
            return not each.is_running() or each.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(ended, processes))


posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")
