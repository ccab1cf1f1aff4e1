"""The scenario of `agentsim demo`."""

from pathlib import Path

from agentsim.assembly.build import build
from agentsim.inputs.files import bundled
from agentsim.scenario.load import load
from agentsim.support import limits, log
from agentsim.support.types import Tables


def demo_scenario(given: Tables) -> tuple[Path, Tables]:
    """Its file, and overrides: those `given`, and what they need to work."""
    path = bundled("scenarios") / "live.toml"
    keys: Tables = {"rounds": limits.ROUNDS, "problem.start": "random"}
    if given.get("topology.directed"):  # a timeout needs answers over each link
        keys["network.link_timeout"] = None
    if any(key.startswith("topology.") for key in given):
        keys |= _for_the_graph(path, keys, given)
    return path, keys | given


def _for_the_graph(path: Path, keys: Tables, given: Tables) -> Tables:
    """The automatic rule and step. The file's own step is the largest, since the automatic one
    ignores the faults that a viewer will add."""
    automatic = {"mixing.rule": None, "algorithm.step": None}
    with log.collect(quiet=True):
        setup = build(load(path, keys | automatic | given), foresee=False)
    step = min(setup.step, float(load(path).algorithm.step))
    return {"mixing.rule": setup.scenario.mixing.rule, "algorithm.step": step}
