"""What the figures share."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from agentsim.algorithms import aug_dgm
from agentsim.analysis.curvature import local_hessians
from agentsim.analysis.stability import ErrorDynamics
from agentsim.assembly.build import build
from agentsim.results.sweep import Sweep
from agentsim.scenario.load import load
from agentsim.storage.sweep_data import points
from agentsim.support import log
from agentsim.support.progress import Progress, no_progress
from agentsim.support.types import Keyword, Row, UserObject
from agentsim.sweeps.sweep import sweep
from agentsim.workers.pool import Pool

if TYPE_CHECKING:
    from matplotlib.figure import Figure

T = TypeVar("T")
R = TypeVar("R")
SEQUENCES = ["exact", "Metropolis", "learned for rate", "learned for epsilon", "FDLA"]
"""In the order of their colours."""


class Panel(NamedTuple):
    """A finished figure."""

    name: str
    figure: Figure
    caption: str
    data: list[Row]
    """All that is drawn."""
    table: list[Row]
    """The figures to quote."""


@dataclass
class Study:
    quick: bool
    workers: int | None
    progress: bool
    data: Path | None = None
    show: Progress = no_progress

    @cached_property
    def pool(self) -> Pool:
        """One for all predictions, as its workers take seconds to start."""
        return Pool(self.size(self.workers, 1), None)

    def each(self, task: str, work: Callable[[T], R], jobs: list[T]) -> list[R]:
        """The results, as they come. `task` names the progress."""
        found: list[R] = []
        self.show(task, 0, len(jobs))
        with closing(self.pool.each(work, jobs)) as results:
            for result in results:
                found.append(result)
                self.show(task, len(found), len(jobs))
        return found

    def size(self, full: T, quick: T) -> T:
        return quick if self.quick else full

    def sweep(
        self,
        keys: Row,
        vary: Mapping[str, Iterable[UserObject]],
        trials: int,
        target_db: float = -20,
        **options: Keyword,
    ) -> Sweep:
        with log.collect(quiet=True):
            return sweep(
                {},
                vary,
                overrides=keys,
                trials=self.size(trials, 2),
                target_db=target_db,
                workers=self.size(self.workers, 1),
                progress=self.progress,
                **options,
            )


def best_step(keys: Row) -> float:
    """The fastest step with full gradients on data that no trial uses, less a fifth, since
    other data have other limits."""
    with log.collect(quiet=True):
        setup = build(load({}, keys | {"trial": 10**6, "algorithm.step": 1.0}), foresee=False)
    hessians = local_hessians(setup.problem, setup.evaluator.optimum)
    step, _ = ErrorDynamics(aug_dgm, setup.sequence, hessians).fastest()
    return float(f"{0.8 * step:.2g}")


def curve_rows(result: Sweep, setting: int, **about: UserObject) -> list[Row]:
    return [about | point for point in points(result.curves[setting])]


def quoted(row: Row, **about: UserObject) -> Row:
    names = ("tau", "epsilon", "step", "trials", "diverged", "steady_msd_db", "steady_margin_db")
    return about | {name: row[name] for name in (*names, "rounds_to_target")}
