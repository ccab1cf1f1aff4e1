"""Settings crossed with trials."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path

import numpy as np

from agentsim.algorithms.interface import BUILT_IN
from agentsim.engines.batch.engine import obstacle, require
from agentsim.inputs import plugins
from agentsim.mixing.sequence import MixingSequence
from agentsim.runs import signals
from agentsim.runs.progress import shown
from agentsim.scenario import store
from agentsim.scenario.build import Setup, build
from agentsim.scenario.load import Source, blame_source, overridden, read
from agentsim.scenario.settings import Scenario
from agentsim.scenario.validate import validate
from agentsim.storage import places, sweep_folder
from agentsim.storage.run_folder import SEQUENCE
from agentsim.storage.sweep_result import Part, Plan, Sweep, gather
from agentsim.studies import pool
from agentsim.studies.trials import Job, work
from agentsim.support import blas, limits, log, packing
from agentsim.support.errors import InputError, blame, count, listing, suggest
from agentsim.support.types import FilePath, Own, Progress, Tables

ENGINES = ("auto", "batch", "asyncio")
_BLOCK = 32
"""Trials in a job of the batch engine. It does not depend on the workers, so no result does."""


@dataclass
class _Setting:
    name: str
    scenario: Scenario
    identity: dict[str, str]


def sweep(
    scenario: Source = None,
    vary: Mapping[str, Iterable[Own]] | None = None,
    *,
    trials: int = 10,
    overrides: Mapping[str, Own] | None = None,
    target_db: float = -20.0,
    out: FilePath | None = None,
    engine: str = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Sweep:
    """Run every combination of the values in `vary`, each with the same `trials`.

    With `out`, results are stored as they come, and a second call does only what is missing.
    """
    if engine not in ENGINES:
        raise InputError(f"{engine!r} is not an engine for sweeps. {suggest(engine, ENGINES)}")
    if trials < 1 or not math.isfinite(target_db):
        raise InputError("--trials must be at least 1, and --target-db a finite number.")
    values = {key: _values(key, given) for key, given in (vary or {}).items()}
    limits.check(math.prod(map(len, values.values())) * trials, limits.SWEEP_RUNS, "runs")
    folder = None if out is None else Path(out)

    with ExitStack() as stack, blas.one_thread(), signals.on_signals(signals.Stop()):
        show = stack.enter_context(shown(progress))
        with blame_source(scenario):
            settings = _settings(overridden(read(scenario), overrides or {}), values)
        labels = {key: _labels(each) for key, each in values.items()}
        plan = Plan(labels, int(trials), float(target_db), [each.identity for each in settings])
        if folder:
            plan = sweep_folder.reconcile(folder, plan)
        with blame_source(scenario):
            templates = _prepare(settings, engine, target_db, bool(scheduler), show)
        parts: list[Part] = []
        if folder:
            stack.enter_context(places.locked(folder))
            sweep_folder.begin(folder, plan)

        def stored() -> Iterable[Part]:
            return sweep_folder.parts(folder) if folder else sorted(parts, key=attrgetter("order"))

        have = {(part.setting, row["trial"]) for part in stored() for row in part.rows}
        done, total = len(have), len(settings) * plan.trials
        if done:
            log.note(f"{done:,} of {count(total, 'trial')} are in {folder} already.")
        show("trials", done, total)
        jobs = _jobs(templates, plan.trials, have)
        with closing(pool.each(work, jobs, workers, scheduler)) as results:
            for packed in results:
                part = packing.typed(Part, packing.unpack(packed))
                if folder:
                    sweep_folder.add(folder, part)
                else:
                    parts.append(part)
                done += len(part.rows)
                show("trials", done, total)
        result = gather(plan, stored(), folder)
        for warning in result.warnings():
            log.warn(warning)
        if folder:
            from agentsim.reports.sweep_report import write_sweep_report

            sweep_folder.finish(result)
            write_sweep_report(result, folder / "report.html", folder / "figures")
        return result


def _values(key: str, given: Iterable[Own]) -> list[Own]:
    if key.strip() == "trial":
        raise InputError("trial cannot be varied. Use --trials.")
    if isinstance(given, str) or not isinstance(given, Iterable) or not (values := list(given)):
        raise InputError(f"{key}: give a list of values to vary it over.")
    return [value.item() if isinstance(value, np.generic) else value for value in values]


def _labels(values: list[Own]) -> list[Own]:
    def label(number: int, value: Own) -> Own:
        if isinstance(value, bool | int | float | str):
            return value
        if value is None or isinstance(value, list | tuple | Path):
            return "none" if value is None else str(value)
        return f"{plugins.short_name(value)} {number + 1}"

    return list(itertools.starmap(label, enumerate(values)))


def _settings(tables: Tables, values: dict[str, list[Own]]) -> list[_Setting]:
    settings = []
    for choice in itertools.product(*(zip(v, _labels(v), strict=True) for v in values.values())):
        chosen = dict(zip(values, choice, strict=True))
        name = listing(f"{key}={label}" for key, (_, label) in chosen.items())
        with blame(name):
            scenario = validate(overridden(tables, {key: v for key, (v, _) in chosen.items()}))
            settings.append(_Setting(name, scenario, store.identity(scenario)))
    return settings


def _prepare(
    settings: list[_Setting], engine: str, target_db: float, remote: bool, progress: Progress
) -> list[tuple[Job, int]]:
    """For each setting, a job without trials and how many it should get.

    Everything is built here once, so that bad input shows before any work, and every worker
    has the same sequence and step.
    """
    sequences: dict[str, MixingSequence] = {}
    steps: dict[str, float] = {}
    said: set[str] = set()
    templates = []
    for number, setting in enumerate(settings):
        progress("settings", number, len(settings))
        scenario, faultless = setting.scenario, ("faults", "network", "rounds", "algorithm.on_loss")
        sequence_key, step_key = (
            _key(setting, ("problem", "algorithm", *faultless)),
            _key(setting, faultless),
        )
        if step_key in steps:
            algorithm = scenario.algorithm.model_copy(update={"step": steps[step_key]})
            scenario = scenario.model_copy(update={"algorithm": algorithm})
        with log.collect(quiet=True) as events, blame(setting.name):
            setup = build(scenario, sequence=sequences.get(sequence_key), foresee=False)
            chosen = _engine(setup, engine)
        sequences[sequence_key], steps[step_key] = setup.sequence, setup.step
        for event in events:
            if event["event"] not in said and not event["event"].startswith("Step:"):
                said.add(event["event"])
                (log.warn if event["level"] == "warning" else log.note)(event["event"])
        tables, files = store.freeze(setup, keep_objects=True)
        if remote:
            store.gather(tables, files)
        files[SEQUENCE] = setup.sequence.to_bytes()
        templates.append((Job(number, [], tables, files, chosen, target_db), _block(setup, chosen)))
    progress("settings", len(settings), len(settings))
    return templates


def _key(setting: _Setting, without: tuple[str, ...]) -> str:
    """Equal for settings that differ only in keys that start so."""
    kept = [item for item in setting.identity.items() if not item[0].startswith(without)]
    return str(kept) + setting.name * ("<object>" in str(kept))


def _engine(setup: Setup, asked: str) -> str:
    if asked == "batch":
        require(setup)
    if asked == "auto" and setup.scenario.algorithm.name not in BUILT_IN:
        log.note(
            "Your algorithm runs on the asyncio engine. If it suits blocks, try --engine batch."
        )
        return "asyncio"
    if asked == "auto" and (reason := obstacle(setup)):
        log.note(f"The batch engine cannot run {reason}; the slower asyncio engine does.")
        return "asyncio"
    return "batch" if asked == "auto" else asked


def _block(setup: Setup, engine: str) -> int:
    if engine != "batch":
        return 1
    longest = max(shard.features.size for shard in setup.problem.data.shards)
    values = setup.graph.size * longest + 4 * len(setup.graph.edges) * setup.problem.size
    return int(np.clip(2e7 / (values + setup.scenario.rounds), 1, _BLOCK))


def _jobs(
    templates: list[tuple[Job, int]], trials: int, have: set[tuple[int, int]]
) -> Iterator[Job]:
    for job, size in templates:
        first = job.tables["trial"]
        missing = [t for t in range(first, first + trials) if (job.setting, t) not in have]
        for start in range(0, len(missing), size):
            yield job._replace(trials=missing[start : start + size])
