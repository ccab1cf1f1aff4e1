"""The trials of some settings, run where they are missing and gathered."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path

from agentsim.results.sweep import Sweep
from agentsim.scenario.load import Source, blame_source
from agentsim.storage import places, sweep_folder
from agentsim.storage.sweep_data import Plan, SweepPart, gather
from agentsim.support import limits, log, packing
from agentsim.support.errors import count
from agentsim.support.log import Event
from agentsim.support.progress import Progress
from agentsim.support.types import Row, UserObject
from agentsim.sweeps.preparation import BLOCK, Prepared, Setting, keep_choices, prepare
from agentsim.sweeps.trials import Job, work
from agentsim.workers import pool


@dataclass
class Execution:
    source: Source
    target_db: float
    engine: str
    workers: int | None
    scheduler: str | None
    show: Progress
    events: list[Event]
    """What the sweep has logged so far."""

    def plan(
        self,
        settings: list[Setting],
        labels: dict[str, list[UserObject]],
        trials: int,
        tuned: list[Row] | None = None,
    ) -> Plan:
        limits.check(len(settings) * trials, limits.SWEEP_RUNS, "runs")
        identities, code = [s.identity for s in settings], [s.code for s in settings]
        return Plan(labels, trials, self.target_db, identities, code if any(code) else None, tuned)

    def run(self, settings: list[Setting], plan: Plan, folder: Path | None, task: str) -> Sweep:
        if folder:
            plan = sweep_folder.reconcile(folder, plan)
            keep_choices(settings, sweep_folder.parts(folder))
        with blame_source(self.source):
            templates = prepare(
                settings, self.engine, self.target_db, bool(self.scheduler), self.show
            )
        warnings = {event["event"]: event for event in self.events if event["level"] == "warning"}
        plan = packing.replace(
            plan, warnings=list(warnings.values()), about=[each.about for each in templates]
        )
        parts: list[SweepPart] = []

        def stored() -> Iterable[SweepPart]:
            return sweep_folder.parts(folder) if folder else sorted(parts, key=attrgetter("order"))

        with ExitStack() as stack:
            if folder:
                stack.enter_context(places.locked(folder))
                sweep_folder.begin(folder, plan)
            have = {(part.setting, row["trial"]) for part in stored() for row in part.rows}
            done, total = len(have), len(settings) * plan.trials
            if done:
                log.note(f"{done:,} of {count(total, 'trial')} are in {folder} already.")
            self.show(task, done, total)
            results = pool.each(
                work, _jobs(settings, templates, plan.trials, have), self.workers, self.scheduler
            )
            for packed in stack.enter_context(closing(results)):
                part = packing.typed(SweepPart, packing.unpack(packed))
                if folder:
                    sweep_folder.add(folder, part)
                else:
                    parts.append(part)
                done += len(part.rows)
                self.show(task, done, total)
            result = gather(plan, stored(), folder, Sweep)
            if folder:
                sweep_folder.finish(result)
        return result


def _jobs(
    settings: list[Setting],
    templates: list[Prepared],
    trials: int,
    have: set[tuple[int, int]],
) -> Iterator[Job]:
    for job, most, _ in templates:
        size = most if trials > BLOCK else min(most, BLOCK // 2)  # few trials can use two cores
        first = settings[job.setting].scenario.trial
        missing = [t for t in range(first, first + trials) if (job.setting, t) not in have]
        for start in range(0, len(missing), size):
            yield job._replace(trials=missing[start : start + size])
