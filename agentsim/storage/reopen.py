"""A stored run, built again from its folder."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from agentsim.assembly.build import build
from agentsim.coordinator.start import start_error
from agentsim.inputs.graphs.formats import read_own_graph
from agentsim.inputs.sequences import load_sequence
from agentsim.problem_kinds.private.messages import Sites
from agentsim.scenario.load import blame_source, load
from agentsim.scenario.own_code import OwnCode, as_imported
from agentsim.scenario.settings import Scenario
from agentsim.scenario.setup import Setup
from agentsim.storage import migrations, scenario_files
from agentsim.storage.checkpoint import Checkpoint, StoredCheckpoint
from agentsim.storage.own_method import fit_exchanges
from agentsim.storage.run_data import read_summary
from agentsim.storage.run_folder import SEQUENCE, read_arrivals, run_identity
from agentsim.support import code_digest, log, plugins
from agentsim.support.code_digest import Digest
from agentsim.support.errors import InputError, command, listing
from agentsim.support.types import Tables


def reopen(path: Path, overrides: Tables, sites: Sites | None = None) -> tuple[Setup, Checkpoint]:
    """With the folder's own scenario, graph and sequence, if nothing they depend on has changed."""
    stored = StoredCheckpoint.read(path)
    identity = run_identity(path)
    compared = [stored.heading.identity, identity]
    if (round := stored.heading.open_after) is not None:
        compared = [scenario_files.up_to(each, round) for each in compared]
    if change := scenario_files.difference(*compared):
        raise InputError(
            f"{path}: since the run began, {change}. Put that back, or start anew with "
            f"`{command('run', path)}`."
        )
    scenario = _with_its_code(path, overrides, stored.heading.code)
    with log.collect(quiet=True), blame_source(path / "scenario.toml"):
        setup = _as_it_was(scenario, path, sites, look_ahead=False)
        if setup.method.traits.is_own and stored.exchanges_in_a_round > len(setup.exchanges):
            setup = _as_it_was(scenario, path, sites, look_ahead=True)
    before, now = stored.heading.sites or {}, setup.evaluator.fingerprints
    if changed := [
        name for name, old in zip(now, before.values(), strict=False) if now[name] != old
    ]:
        raise InputError(
            f"{path}: since the run began, the file of the site {listing(changed)} has changed. "
            "Put "
            "that back, or start anew."
        )
    checkpoint = stored.for_setup(setup)
    checkpoint.identity = identity
    fit_exchanges(path, setup, checkpoint)
    if "missing" not in checkpoint.coordinator.links:
        records = read_arrivals(path) if scenario.network.clock == "wall" else None
        migrations.count_missing(checkpoint.coordinator, records)
    links = checkpoint.coordinator.links
    links.setdefault("unused", np.zeros_like(links["sent"]))
    saved, optimum = checkpoint.coordinator, setup.evaluator.optimum
    if checkpoint.code is None and plugins.is_own(scenario.problem.kind) and not saved.down:
        saved.optimum = optimum  # the first release's was wrong for a loss that is not a mean
    # That release also took every start to be zero.
    elif not np.isclose(
        [start_error(setup), float(optimum @ optimum)], saved.start_msd, rtol=1e-6
    ).any():
        raise InputError(
            f"{path}: the scenario now gives other data than it did. Use the releases of "
            "agentsim and NumPy that began the run, and seed what your own code draws."
        )
    return setup, checkpoint


def _with_its_code(path: Path, overrides: Tables, code: Digest | None) -> Scenario:
    """The code that began the run is in its files, or perhaps still in this program."""
    scenario = load(path, overrides)
    if code is None:
        return scenario
    with blame_source(path / "scenario.toml"):
        change = code_digest.difference(code, "in the run", OwnCode(scenario).digest, "now")
    if not change:
        return scenario
    scenario = load(path, overrides | as_imported(scenario))
    if code_digest.difference(code, "", OwnCode(scenario).digest, ""):
        raise InputError(
            f"{path} began with other code: {change}. Go on from a Python program that has "
            "imported it as it was, or start anew."
        )
    return scenario


def _as_it_was(scenario: Scenario, path: Path, sites: Sites | None, *, look_ahead: bool) -> Setup:
    """The release that began the run may have read its files otherwise; that reading holds."""
    summary = read_summary(path)
    graph = replace(
        read_own_graph(path / "graph.json", scenario.topology.directed), name=summary["graph"]
    )
    rebuild = partial(
        build,
        graph=graph,
        sequence=load_sequence(path / SEQUENCE),
        foresee=False,
        look_ahead=look_ahead,
        sites=sites,
    )
    setup = rebuild(scenario)
    names = set(setup.problem.data.feature_names)
    if lacking := [name for name in summary["features"] if name not in names]:
        problem = scenario.problem.model_copy(update={"keep": [*scenario.problem.keep, *lacking]})
        return rebuild(scenario.model_copy(update={"problem": problem}))
    return setup
