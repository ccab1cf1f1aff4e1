"""A sweep's settings, each built once and made into a job for the workers."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agentsim.assembly.build import build
from agentsim.assembly.sequences import rule_depends_on_problem
from agentsim.engines.choice import for_many_trials
from agentsim.mixing.sequence import MixingSequence
from agentsim.problem_kinds.choice import kind_in
from agentsim.problems.rows import held_values
from agentsim.reports.setup_text import describe_setup
from agentsim.scenario.load import overridden
from agentsim.scenario.own_code import OwnCode
from agentsim.scenario.settings import Scenario
from agentsim.scenario.setup import Setup
from agentsim.scenario.validate import validate
from agentsim.storage import scenario_files
from agentsim.storage.labels import UNSET
from agentsim.storage.sweep_data import SweepPart
from agentsim.support import log, plugins
from agentsim.support.errors import InputError, blame, listing
from agentsim.support.progress import Progress
from agentsim.support.types import Tables, UserObject
from agentsim.sweeps.trials import Job
from agentsim.workers.shipping import ship

BLOCK = 64
"""The most trials in a job of the batch engine. Job sizes do not depend on the number of workers,
so results do not either."""


@dataclass
class Setting:
    name: str
    tables: Tables
    grid: dict[str, list[UserObject]]
    """The values among which tuning is to choose."""

    def __post_init__(self) -> None:
        with blame(self.name):
            every_round = {} if kind_in(self.tables).metrics_every else {"metrics_every": None}
            self.scenario = validate(overridden(self.tables, every_round))
            self.code = OwnCode(self.scenario, observer=True).digest
            self.identity = scenario_files.identity(self.scenario)

    def with_values(self, values: Tables, name: str | None = None) -> "Setting":
        return Setting(name or self.name, overridden(self.tables, values), {})


def values_of(given: Mapping[str, Iterable[UserObject]] | None) -> dict[str, list[UserObject]]:
    """Of `vary` or `tune`."""
    found = {}
    for key, each in (given or {}).items():
        if key.strip() == "trial":
            raise InputError("trial cannot be varied. Use --trials.")
        if isinstance(each, str) or not isinstance(each, Iterable) or not (values := list(each)):
            raise InputError(f"{key}: give a list of values to vary it over.")
        found[key] = [value.item() if isinstance(value, np.generic) else value for value in values]
    return found


def labels_of(values: list[UserObject]) -> list[UserObject]:
    def label(number: int, value: UserObject) -> UserObject:
        if isinstance(value, bool | int | float | str):
            return value
        if value is None:
            return UNSET
        if isinstance(value, list | tuple | Path):
            return str(value)
        return f"{plugins.short_name(value)} {number + 1}"

    return list(itertools.starmap(label, enumerate(values)))


def choices(values: dict[str, list[UserObject]]) -> Iterator[tuple[Tables, Tables]]:
    """Each combination of the values, and of their labels."""
    for choice in itertools.product(*(zip(v, labels_of(v), strict=True) for v in values.values())):
        chosen = dict(zip(values, choice, strict=True))
        yield {k: value for k, (value, _) in chosen.items()}, {k: x for k, (_, x) in chosen.items()}


def combinations(
    tables: Tables,
    named: Mapping[str, Mapping[str, UserObject]],
    values: dict[str, list[UserObject]],
    grid: dict[str, list[UserObject]],
) -> list[Setting]:
    """A named setting may have a `tune` of its own. A key that it sets is not tuned."""
    settings = []
    for title, own in (named or {"": {}}).items():
        if not isinstance(own, Mapping):
            raise InputError(f"settings: give {title!r} a dict of dotted keys, as for `overrides`.")
        keys = {key: value for key, value in own.items() if key != "tune"}
        own_grid = values_of(own.get("tune", {k: v for k, v in grid.items() if k not in keys}))
        if twice := [key for key in values if key in keys or key in own_grid]:
            raise InputError(f"{twice[0]} is varied, and also set or tuned. Choose one.")
        for changes, labels in choices(values):
            parts = [f"{key}={label}" for key, label in labels.items()]
            name = listing([str(title), *parts] if named else parts)
            with blame(name):
                settings.append(Setting(name, overridden(tables, keys | changes), own_grid))
    return settings


def keep_choices(settings: list[Setting], stored: Iterable[SweepPart]) -> None:
    """Further trials get the rule and step that `auto` gave the stored ones, in any release."""
    for number, row in {part.setting: part.rows[0] for part in stored}.items():
        setting = settings[number]
        rule_needs_problem = rule_depends_on_problem(setting.scenario)
        setting.scenario = _decided(
            setting.scenario, row["rule"] if rule_needs_problem else None, row["step"] or 1.0
        )


def _decided(scenario: Scenario, rule: str | None, step: float) -> Scenario:
    mixing = scenario.mixing.model_copy(update={"rule": rule or scenario.mixing.rule})
    algorithm = scenario.algorithm.model_copy(update={"step": step})
    return scenario.model_copy(update={"mixing": mixing, "algorithm": algorithm})


class Prepared(NamedTuple):
    """A setting that is ready for the workers."""

    job: Job
    """It has no trials yet."""
    trials_per_job: int
    about: dict[str, str]
    """What it runs, in words."""


def prepare(
    settings: list[Setting], engine: str, target_db: float, remote: bool, progress: Progress
) -> list[Prepared]:
    """Everything is built here once, so that bad input shows before any work, and every worker
    has the same sequence and step. Settings that differ only in their faults share one automatic
    step.
    """
    sequences: dict[str, MixingSequence] = {}
    steps: dict[str, float] = {}
    rules: dict[str, str] = {}
    picked: dict[str, set[str]] = {}
    logged: set[str] = set()
    templates = []
    for number, setting in enumerate(settings):
        progress("settings", number, len(settings))
        scenario, fault_keys = setting.scenario, ("faults", "network", "algorithm.on_loss")
        step_key = f"{scenario.network.sync} {_key(setting, fault_keys)}"
        if step_key in steps and scenario.algorithm.step == "auto":
            scenario = _decided(scenario, rules.get(step_key), steps[step_key])
        rule_needs_problem = rule_depends_on_problem(scenario)
        rule_needs_method = scenario.mixing.rule == "auto" and not scenario.mixing.tau
        unrelated = ("problem", "algorithm", "rounds", *fault_keys)
        sequence_key = scenario.mixing.rule + _key(setting, unrelated)
        with log.collect(quiet=True) as events, blame(setting.name):
            known = None if rule_needs_method else sequences.get(sequence_key)
            setup = build(scenario, sequence=known, foresee=False)
            chosen = for_many_trials(setup, engine)
        steps[step_key] = setup.step
        shares_network = not setup.method.traits.declared.has_own_network
        if rule_needs_problem:
            rules[step_key] = setup.scenario.mixing.rule
        elif shares_network:
            sequences[sequence_key] = setup.sequence
        if setting.scenario.mixing.rule == "auto" and shares_network:
            picked.setdefault(_key(setting, unrelated), set()).add(setup.sequence.rule)
        for event in events:
            if event["event"] not in logged and not event["event"].startswith("Step:"):
                logged.add(event["event"])
                log.again(event)
        job = Job(number, [], ship(setup, setting.code, remote=remote), chosen, target_db)
        templates.append(Prepared(job, _trials_per_job(setup, chosen), describe_setup(setup)))
    progress("settings", len(settings), len(settings))
    if any(len(each) > 1 for each in picked.values()):
        log.warn("The automatic rule differs between settings. To compare on one, set mixing.rule.")
    return templates


def _key(setting: Setting, without: tuple[str, ...]) -> str:
    """Equal for settings that differ only in keys that start so."""
    kept = [item for item in setting.identity.items() if not item[0].startswith(without)]
    # Objects that have no name cannot be compared, so they are taken to differ.
    return str(kept) + setting.name if "<object>" in str(kept) else str(kept)


def _trials_per_job(setup: Setup, engine: str) -> int:
    """As many as fit in about 2e7 numbers. `copies` estimates the arrays kept for each link."""
    if engine != "batch" or setup.scenario.observe is not None:
        return 1  # an observer sees one trial after another
    longest = max(held_values(shard.features) for shard in setup.problem.data.shards)
    scenario, on_links = setup.scenario, len(setup.graph.edges) * setup.problem.size
    copies = 64 if scenario.network.compress else 16 if scenario.faults or setup.draw else 4
    values = setup.graph.size * longest + copies * on_links + 5 * scenario.rounds
    return int(np.clip(2e7 / values, 1, BLOCK))
