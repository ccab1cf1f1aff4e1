"""The words by which figures name columns, scenario keys and their values."""

from typing import NamedTuple

from agentsim.algorithms.catalogue import TITLES
from agentsim.storage.labels import UNSET


class XAxis(NamedTuple):
    title: str
    unit: float
    """By which the values are divided."""
    of_run: str
    """Its column in a run's metrics."""
    of_sweep: str
    """Its column in a sweep's curves."""


X_AXES = {
    "round": XAxis("round", 1, "round", "round"),
    "time": XAxis("time (s)", 1, "time", "time"),
    "bytes": XAxis("megabytes sent", 1e6, "total_bytes", "bytes"),
    "bits": XAxis("bits sent", 1 / 8, "total_bytes", "bytes"),
    "gradients": XAxis("gradients or local solves per agent", 1, "total_gradients", "gradients"),
    "exchanges": XAxis("exchanges per agent", 1, "total_exchanges", "total_exchanges"),
}
SHARES = ("test_accuracy", "faults.drop.rate", "faults.sleep.rate")
"""Columns and keys that are shown in percent."""

_TITLES = {
    "msd": "mean square deviation",
    "loss": "training loss",
    "gradient_norm": "length of the gradient",
    "agents": "agents present",
    "total_bytes": "bytes sent",
    "total_gradients": X_AXES["gradients"].title,
    "total_exchanges": X_AXES["exchanges"].title,
    "name": "",
    "algorithm.name": "method",
    "algorithm.on_loss": "loss policy",
    "faults.drop.rate": "messages lost",
    "faults.sleep.rate": "rounds asleep",
    "faults.delay.time": "delay",
    "faults.bandwidth.rate": "bandwidth",
    "mixing.rule": "mixing rule",
    "mixing.file": "mixing weights",
    "mixing.perturb": "epsilon",
    "network.compress": "compression",
    "faults.lie.how": "attack",
    "problem.kind": "problem",
    "problem.batch": "rows for each gradient",
    "problem.samples": "rows of each agent",
    "problem.alpha": "Dirichlet alpha",
}


def title_of(name: str) -> str:
    """Of a column or a dotted key."""
    if name in _TITLES:
        return _TITLES[name]
    parts = [part for part in name.split(".") if not part.isdecimal()]
    words = parts[1:] if parts[:1] == ["faults"] and len(parts) > 2 else parts[-1:]
    return " ".join(words).replace("_", " ").strip() or name


def value_title(key: str, value: object) -> str:
    if key == "algorithm.name":
        return method_title(str(value))
    if key in SHARES and isinstance(value, int | float):
        return f"{100 * value:g}%"
    return "default" if value == UNSET else str(value)


def method_title(name: str) -> str:
    return TITLES.get(name, name)


def error_title(known: bool) -> str:
    """`known` is whether the optimum is."""
    return "mean square deviation" if known else "squared gradient + consensus error"
