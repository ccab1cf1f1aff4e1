"""Settings crossed with trials."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from operator import attrgetter
from pathlib import Path

import numpy as np

from agentsim.reports.page import results_are_safe
from agentsim.runs import signals
from agentsim.runs.progress import shown
from agentsim.scenario.load import Source, blame_source, overridden, read
from agentsim.storage import places, sweep_folder
from agentsim.storage.sweep_result import Part, Plan, Sweep, gather
from agentsim.studies import pool
from agentsim.studies.preparation import combinations, keep_choices, labels_of, prepare
from agentsim.studies.trials import Job, work
from agentsim.support import blas, limits, log, packing
from agentsim.support.errors import InputError, count, suggest
from agentsim.support.types import FilePath, Own

ENGINES = ("auto", "batch", "asyncio")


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
            settings = combinations(overridden(read(scenario), overrides or {}), values)
        labels = {key: labels_of(each) for key, each in values.items()}
        identities, code = [s.identity for s in settings], [s.code for s in settings]
        plan = Plan(labels, int(trials), float(target_db), identities, code if any(code) else None)
        if folder:
            plan = sweep_folder.reconcile(folder, plan)
            keep_choices(settings, sweep_folder.parts(folder))
        with blame_source(scenario):
            templates = prepare(settings, engine, target_db, bool(scheduler), show)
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
            with results_are_safe(folder):
                write_sweep_report(result, folder / "report.html", folder / "figures")
        return result


def _values(key: str, given: Iterable[Own]) -> list[Own]:
    if key.strip() == "trial":
        raise InputError("trial cannot be varied. Use --trials.")
    if isinstance(given, str) or not isinstance(given, Iterable) or not (values := list(given)):
        raise InputError(f"{key}: give a list of values to vary it over.")
    return [value.item() if isinstance(value, np.generic) else value for value in values]


def _jobs(
    templates: list[tuple[Job, int]], trials: int, have: set[tuple[int, int]]
) -> Iterator[Job]:
    for job, size in templates:
        first = job.tables["trial"]
        missing = [t for t in range(first, first + trials) if (job.setting, t) not in have]
        for start in range(0, len(missing), size):
            yield job._replace(trials=missing[start : start + size])
