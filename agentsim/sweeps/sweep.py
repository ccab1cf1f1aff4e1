"""Settings crossed with trials."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path

from agentsim.coordinator.watcher import Observer
from agentsim.engines import signals
from agentsim.reports.page import results_are_safe
from agentsim.results.sweep import Sweep
from agentsim.runs.progress import shown
from agentsim.runs.run import with_observer
from agentsim.scenario.load import Source, blame_source, overridden, read
from agentsim.storage import places
from agentsim.support import blas, limits, log
from agentsim.support.errors import InputError, suggest
from agentsim.support.progress import task_of
from agentsim.support.types import FilePath, UserObject
from agentsim.sweeps.execution import Execution
from agentsim.sweeps.preparation import combinations, labels_of, values_of
from agentsim.sweeps.tuning import tuned

ENGINES = ("auto", "batch", "asyncio")


def sweep(
    scenario: Source = None,
    vary: Mapping[str, Iterable[UserObject]] | None = None,
    *,
    trials: int = 10,
    overrides: Mapping[str, UserObject] | None = None,
    target_db: float = -20.0,
    out: FilePath | None = None,
    engine: str = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    settings: Mapping[str, Mapping[str, UserObject]] | None = None,
    tune: Mapping[str, Iterable[UserObject]] | None = None,
    tune_trials: int = 4,
    tune_for: str = "speed",
    observe: Observer | None = None,
) -> Sweep:
    """Run several settings of a scenario, each in the same trials.

    - `scenario`, `overrides`, `progress`, `observe`: as for `run`.
    - `vary`: a list of values for each of some dotted keys. All combinations are run.
    - `settings`: overrides for each of some names of your choice. They are crossed with `vary`.
    - `trials`: how many each setting gets.
    - `target_db`: the error whose cost in rounds, time and bytes is measured.
    - `tune`: a list of values for each of some keys. Each setting gets those that do best.
    - `tune_trials`: on how many other trials that is judged.
    - `tune_for`: `"speed"` to the target, or the best `"error"` at the end. Both go by the
      scenario's score. Or any column of `results.csv`, such as `"bytes_to_target"`.
    - `out`: a folder in which results are stored as they come. A second call does what is missing.
    - `engine`: `"auto"`, `"batch"` or `"asyncio"`.
    - `workers`: the number of local processes. By default one for each core.
    - `scheduler`: the address of a Dask cluster, to use in their place.

    >>> study = agentsim.sweep(small, {"faults.drop.rate": [0, 0.3]}, trials=3, workers=1)
    >>> [row["reached_target"] for row in study.settings]
    [3, 3]
    """
    if engine not in ENGINES:
        raise InputError(f"{engine!r} is not an engine for sweeps. {suggest(engine, ENGINES)}")
    if min(trials, tune_trials) < 1 or not math.isfinite(target_db):
        raise InputError("--trials must be at least 1, and --target-db a finite number.")
    values, named = values_of(vary), dict(settings or {})
    runs = math.prod(map(len, values.values())) * max(1, len(named)) * trials
    limits.check(runs, limits.SWEEP_RUNS, "runs")
    folder = None if out is None else Path(out)

    with (
        blas.one_thread(),
        signals.on_signals(signals.Stop()),
        shown(progress) as show,
        log.collect() as events,
    ):
        execution = Execution(scenario, float(target_db), engine, workers, scheduler, show, events)
        with blame_source(scenario):
            tables = overridden(read(scenario), with_observer(overrides, observe))
            every = combinations(tables, named, values, values_of(tune))
        labels = {"name": list(map(str, named))} if named else {}
        labels |= {key: labels_of(each) for key, each in values.items()}
        stops = {each.scenario.stop_at_db for each in every}
        if early := [level for level in stops if level is not None and level > target_db]:
            log.warn(f"Trials stop at {max(early):g} dB, short of the target of {target_db:g} dB.")
        chosen = None
        if any(setting.grid for setting in every):
            every, chosen = tuned(every, int(tune_trials), tune_for, execution, folder)
        plan = execution.plan(every, labels, int(trials), chosen)
        result = execution.run(every, plan, folder, "trials")
        logged = {event["event"] for event in events}
        for warning in result.warnings():
            if warning not in logged:
                log.warn(warning)
        if folder:
            from agentsim.reports.sweep_report import write_sweep_report

            with (
                places.locked(folder),
                results_are_safe(folder),
                task_of(show, "writing the report"),
            ):
                write_sweep_report(result, folder / "report.html", folder / "figures")
        return result
