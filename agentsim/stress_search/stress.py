"""A search from its scenario to its folder and report."""

import math
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from agentsim.assembly.build import build
from agentsim.engines import signals
from agentsim.problem_kinds.choice import kind_of
from agentsim.reports.page import results_are_safe
from agentsim.reports.stress_report import Curves, write_stress_report
from agentsim.runs.progress import shown
from agentsim.scenario.load import Source, all_entries, blame_source, overridden, read
from agentsim.scenario.setup import Setup
from agentsim.scenario.validate import validate
from agentsim.storage import places, scenario_files, stress_folder
from agentsim.storage.run_folder import scenario_text
from agentsim.storage.stress_folder import FAILURE, Plan, Verdicts
from agentsim.stress_search import limit as limits_of_keys
from agentsim.stress_search import search
from agentsim.stress_search.baseline import baseline
from agentsim.stress_search.limit import Range
from agentsim.stress_search.probes import Probe, Prober, added
from agentsim.stress_search.verdicts import Goal, play
from agentsim.support import blas, limits, log, packing, paths, writing
from agentsim.support.errors import InputError
from agentsim.support.progress import Progress, task_of
from agentsim.support.types import FilePath, Row, Tables, UserObject
from agentsim.workers.pool import Pool
from agentsim.workers.shipping import opened, ship

_WITHOUT = dict.fromkeys(["observe", "stop_at_db", "metrics_every", "network.trace"])


def stress(
    scenario: Source = None,
    overrides: Mapping[str, UserObject] | None = None,
    *,
    schedules: int = 100,
    target_db: float | None = None,
    kinds: Sequence[str] | None = None,
    limit: str | None = None,
    out: FilePath | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Row:
    """Try random faults on a scenario, and shrink the first that break it.

    - `scenario`, `overrides`, `progress`: as for `run`.
    - `schedules`: how many random lists of faults to try.
    - `target_db`: the error that must be reached once the faults have ended. By default it is
      chosen from a run without them.
    - `kinds`: the kinds of fault to draw. By default most.
    - `limit`: such as `"faults.drop.rate=0:1"`, to find how far that key can go instead.
    - `out`, `workers`, `scheduler`: as for `sweep`.

    It returns a dict, as `--json` prints it. With its `failure["overrides"]`, `run` shows that.

    >>> naive = {"algorithm.on_loss": "self"}
    >>> found = agentsim.stress(small, naive, schedules=2, kinds=["drop"], workers=1)
    >>> found["failure"]["outcome"]
    'stuck'
    """
    if schedules < 1 or not math.isfinite(target_db or 0):
        raise InputError("--schedules must be at least 1, and --target-db a finite number.")
    if limit is not None and kinds:
        raise InputError("--limit adds no random faults. Leave out --kinds.")
    limits.check(schedules, limits.SWEEP_RUNS, "schedules")
    folder = None if out is None else Path(out)
    with ExitStack() as stack:
        stack.enter_context(blas.one_thread())
        stack.enter_context(signals.on_signals(signals.Stop()))
        show, pool = stack.enter_context(shown(progress)), Pool(workers, scheduler)
        stack.enter_context(closing(pool))
        if folder:
            stress_folder.check_free(folder)
        with blame_source(scenario):
            tables = overridden(read(scenario), {**(overrides or {}), **_WITHOUT})
            span = None if limit is None else limits_of_keys.parse(limit, tables)
            setup, goal, chosen = _prepared(tables, target_db, span, kinds, show)
        verdicts = Verdicts()
        if folder:
            stack.enter_context(places.locked(folder))
            course = [goal.rounds, goal.usual, setup.step]
            plan = Plan(
                scenario_files.identity(setup.scenario), setup.code.digest, goal.target_db, course
            )
            verdicts = stress_folder.begin(folder, plan)
        prober = Prober(
            ship(setup, setup.code.digest, remote=bool(scheduler)), goal, pool, verdicts
        )
        result: Row = {
            "target_db": goal.target_db,
            "rounds": goal.rounds,
            "usual_rounds": goal.usual,
        }
        if span:
            more, probe = _limit(setup, prober, span, folder, show)
        else:
            more, probe = _search(setup, prober, chosen, int(schedules), folder, show)
        result = more | result
        if folder:
            writing.write(folder / "result.json", writing.json_text(result))
            with results_are_safe(folder), task_of(show, "writing the report"):
                write_stress_report(result, _curves(setup, goal, probe), setup, folder)
        return result


def _prepared(
    tables: Tables,
    target_db: float | None,
    span: Range | None,
    kinds: Sequence[str] | None,
    show: Progress,
) -> tuple[Setup, Goal, list[str]]:
    scenario = validate(tables)
    if scenario.network.clock == "wall":
        raise InputError("a failure on the wall clock would not repeat. Remove network.clock.")
    if not (kind := kind_of(scenario.problem)).has_optimum:
        raise InputError(
            f"{kind.noun} has no optimum by which to tell that it has recovered. Search with "
            "another problem.kind, or vary the faults in `agentsim sweep`."
        )
    setup = build(scenario, show, foresee=False)
    asked = kinds.split(",") if isinstance(kinds, str) else kinds
    chosen = [] if span else search.kinds_for(setup, asked and [kind.strip() for kind in asked])
    try:
        with task_of(show, "running the scenario as it is"):
            goal = baseline(setup, target_db)
    except InputError:
        if span is None:
            raise
        log.note(f"As it is the scenario fails, so {span.key} starts from {span.value(span.good)}.")
        with log.collect(quiet=True):
            setup = build(
                validate(overridden(tables, {span.key: span.value(span.good)})), foresee=False
            )
        goal = baseline(setup, target_db)
    return setup, goal._replace(rounds=scenario.rounds) if span else goal, chosen


def _search(
    setup: Setup, prober: Prober, kinds: list[str], number: int, folder: Path | None, show: Progress
) -> tuple[Row, Probe]:
    found = search.search(setup, prober, kinds, number, show)
    shown_one = {
        "description": search.in_words(found.shown.schedule, setup),
        "faults": found.shown.schedule,
        **packing.fields(found.verdict),
    }
    failure = None
    if found.first is not None:
        failure = {"schedule": found.first, **shown_one}
        failure["overrides"] = _overrides(setup, prober.goal, found.shown)
    if folder:
        rows = [
            {
                "schedule": n,
                **packing.fields(verdict),
                "faults": writing.json_text(faults, None).strip(),
            }
            for n, (faults, verdict) in enumerate(zip(found.schedules, found.verdicts, strict=True))
        ]
        writing.write(folder / "schedules.csv", writing.csv_records(rows))
    if folder and failure:
        _write_failure(setup, failure, folder)
    return {
        "schedules": number,
        "failures": sum(verdict.is_failure for verdict in found.verdicts),
        "outcomes": search.outcomes(found.verdicts),
        "by_kind": search.by_kind(found, kinds),
        "failure": failure,
        "slowest": None if failure else shown_one,
    }, found.shown


def _limit(
    setup: Setup, prober: Prober, span: Range, folder: Path | None, show: Progress
) -> tuple[Row, Probe]:
    rows = limits_of_keys.bisect(prober, span, setup.scenario.trial, show)
    if folder:
        writing.write(folder / "limit.csv", writing.csv_records(rows))
    edge = span.bad if rows[0]["beyond"] is None else rows[0]["beyond"]
    return limits_of_keys.summarise(span, rows), Probe([], {span.key: span.value(edge)})


def _overrides(setup: Setup, goal: Goal, probe: Probe) -> Tables:
    """Those that make the user's scenario the failing one."""
    tables = added(scenario_files.freeze(setup, keep_objects=True)[0], probe.schedule)
    deadline = {"network.deadline": d} if (d := tables["network"].get("deadline")) else {}
    return {"rounds": goal.rounds, "faults": tables["faults"]} | deadline


def _write_failure(setup: Setup, failure: Row, folder: Path) -> None:
    tables, files = scenario_files.freeze(setup)
    tables = added(tables, failure["faults"])
    tables["rounds"] = max(failure["overrides"]["rounds"], failure["rounds"] + 1)
    for table, key in all_entries(tables):
        table[key] = paths.as_text(table[key])
    for name, content in files.items():
        writing.write(folder / name, content)
    note = log.printable(f"{failure['description']}: {failure['outcome']}.").replace("\n", " ")
    writing.write(
        folder / FAILURE,
        f"# The last faults were found by agentsim stress.\n# {note}\n{scenario_text(tables)}",
    )


def _curves(built: Setup, goal: Goal, probe: Probe) -> Curves:
    with opened(ship(built, built.code.digest, remote=False)) as (setup, tables):
        rounds = goal.rounds
        return Curves(
            play(setup, rounds)[2], play(probe.built(setup, tables), rounds)[2], probe.overrides
        )
