"""A stored run, built again from its folder."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from agentsim.inputs.sequences import load_sequence
from agentsim.scenario import store
from agentsim.scenario.build import Setup, build
from agentsim.scenario.load import blame_source, load
from agentsim.storage.checkpoint import Checkpoint, StoredCheckpoint
from agentsim.storage.result import read_summary
from agentsim.storage.run_folder import SEQUENCE, run_identity
from agentsim.support import log
from agentsim.support.errors import InputError


def reopen(path: Path, rounds: int | None) -> tuple[Setup, Checkpoint]:
    """With the folder's own scenario and sequence, if nothing they depend on has changed."""
    stored = StoredCheckpoint.read(path)
    if change := store.difference(stored.identity, run_identity(path)):
        raise InputError(
            f"{path}: since the run began, {change}. Put that back, or start anew with "
            f"`agentsim run {path}`."
        )
    scenario = load(path, {} if rounds is None else {"rounds": rounds})
    with log.collect(quiet=True), blame_source(path / "scenario.toml"):
        setup = build(scenario, sequence=load_sequence(path / SEQUENCE), foresee=False)
    checkpoint = stored.for_setup(setup)
    start = np.sum(setup.problem.solution.model**2)
    if not np.isclose(checkpoint.coordinator.start_msd, start, rtol=1e-6):
        raise InputError(
            f"{path}: the scenario now gives other data than it did. Use the releases of "
            "agentsim and NumPy that began the run."
        )
    return replace(setup, graph=replace(setup.graph, name=read_summary(path)["graph"])), checkpoint
