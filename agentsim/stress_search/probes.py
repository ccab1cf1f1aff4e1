"""Variants of a scenario, judged on all cores. No variant is run twice."""

import json
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import NamedTuple

from xxhash import xxh3_128_hexdigest

from agentsim.assembly.build import build
from agentsim.faults.kinds import KINDS
from agentsim.scenario.load import overridden
from agentsim.scenario.setup import Setup
from agentsim.scenario.validate import validate
from agentsim.storage.stress_folder import Verdict, Verdicts
from agentsim.stress_search.schedules import DEADLINE, Schedule
from agentsim.stress_search.verdicts import Goal, follow
from agentsim.support.types import Tables
from agentsim.workers.pool import Pool
from agentsim.workers.shipping import Shipment, opened

_IN_A_JOB = 8


def added(tables: Tables, schedule: Schedule) -> Tables:
    """A stored scenario's tables, with these faults after its own."""
    takes_time = any(KINDS[fault["kind"]].takes_time for fault in schedule)
    needs = {"deadline": DEADLINE} if takes_time and tables["network"].get("sync", True) else {}
    faults = [*tables.get("faults", ()), *schedule]
    return tables | {"network": needs | tables["network"], "faults": faults}


class Probe(NamedTuple):
    schedule: Schedule
    """Added to the scenario's own faults."""
    overrides: Tables

    @property
    def name(self) -> str:
        return xxh3_128_hexdigest(json.dumps(self, sort_keys=True).encode())

    def built(self, setup: Setup, tables: Tables) -> Setup:
        """`setup` was built from the `tables`."""
        scenario = validate(added(overridden(tables, self.overrides), self.schedule))
        keys = [key for key in self.overrides if key != "trial" and not key.startswith("faults")]
        if not keys:
            return setup.for_trial(scenario.trial).with_network(scenario)
        if any(key.startswith(("mixing", "topology", "seed")) for key in keys):
            return build(scenario, foresee=False)
        return build(scenario, graph=setup.graph, sequence=setup.sequence, foresee=False)


class _Job(NamedTuple):
    shipment: Shipment
    goal: Goal
    probes: list[Probe]


def _work(job: _Job) -> list[tuple[str, Verdict]]:
    with opened(job.shipment) as (setup, tables):
        return [
            (probe.name, follow(probe.built(setup, tables), job.goal)[0]) for probe in job.probes
        ]


class Prober(NamedTuple):
    shipment: Shipment
    goal: Goal
    pool: Pool
    verdicts: Verdicts

    def judge(
        self, probes: Sequence[Probe], told: Callable[[int], None] = lambda done: None
    ) -> list[Verdict]:
        """`told` is given the number of those that are judged, as it grows."""
        names = [probe.name for probe in probes]
        missing = [
            p
            for name, p in dict(zip(names, probes, strict=True)).items()
            if name not in self.verdicts.known
        ]
        size = max(1, min(_IN_A_JOB, len(missing) // (8 * self.pool.size)))
        jobs = (
            _Job(self.shipment, self.goal, missing[n : n + size])
            for n in range(0, len(missing), size)
        )
        told(done := len(probes) - len(missing))
        if missing:
            with closing(self.pool.each(_work, jobs)) as results:
                for found in results:
                    self.verdicts.add(found)
                    told(done := done + len(found))
        return [self.verdicts.known[name] for name in names]
