"""A run's results, in memory or from its folder."""

import csv
import io
import itertools
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from agentsim.inputs.arrays import read_arrays
from agentsim.inputs.files import read_text
from agentsim.network.tally import MISHAPS
from agentsim.roles.link_counts import LINK_COLUMNS
from agentsim.roles.metrics import COLUMNS, decibels
from agentsim.storage import places
from agentsim.storage.summary import Summary, measured_round
from agentsim.support.errors import InputError, command
from agentsim.support.log import Event
from agentsim.support.packing import typed
from agentsim.support.types import Array

FORMAT = 1
_KEPT_ROUNDS = 20_000
_WHOLE = ("round", "agents", "sent", *MISHAPS, "total_bytes")


@dataclass(eq=False, repr=False)
class Result:
    summary: Summary
    """As `summary.json`."""
    models: Array
    """K x M. An agent that left keeps its last row."""
    trackers: Array
    """K x M; zeros for an algorithm without one."""
    optimum: Array
    labels: list[str]
    links: dict[str, Array]
    """Totals for each directed link, by column."""
    events: list[Event]
    folder: Path | None
    _rows: Callable[[], Iterator[Array]] = field(kw_only=True)

    def __repr__(self) -> str:
        return f"Result({self.status}, {self.summary['rounds']} rounds, {self.msd_db:.1f} dB)"

    @property
    def status(self) -> str:
        return self.summary["status"]

    @property
    def msd_db(self) -> float:
        """The error in the last round."""
        return float(self.summary["msd_db"])

    @cached_property
    def metrics(self) -> dict[str, Array]:
        """The columns of `metrics.csv`, with an entry for each round that was measured."""
        table = np.concatenate([np.empty((0, len(COLUMNS))), *self._rows()])
        table = table[table[:, 0] <= measured_round(self.summary)]
        round, msd = table[-1, [0, COLUMNS.index("msd")]] if len(table) else (0, None)
        if round < measured_round(self.summary) or (
            msd and abs(decibels(msd) - self.msd_db) > 1e-6
        ):
            raise InputError(f"the metrics.csv in {self.folder} is no longer this run's.")
        columns = zip(COLUMNS, table.T, strict=True)
        return {name: v.astype(np.int64 if name in _WHOLE else float) for name, v in columns}


def keep_metrics(result: Result) -> Result:
    """Read the metrics now, while the folder is surely this run's, unless they are very long."""
    if result.summary["rounds"] <= _KEPT_ROUNDS * result.summary.get("metrics_every", 1):
        _ = result.metrics
    return result


def read_summary(folder: Path) -> Summary:
    if (folder / "sweep.json").is_file():
        raise InputError(f"{folder} is a sweep. To finish it, give its command again, with --out.")
    if not (folder / "summary.json").is_file():
        what = "has no summary.json" if folder.is_dir() else "is not a folder"
        raise InputError(f"{folder} {what}. Name a run's folder. {places.KILLED_EARLY}")
    document = places.read_versioned(folder / "summary.json", FORMAT)
    with places.damage(folder / "summary.json"):
        return typed(Summary, document)


def read_run(folder: Path) -> Result:
    summary = read_summary(folder)
    if summary["status"] == "running":
        raise InputError(
            f"the run in {folder} is still going, or was killed. To finish it: "
            + command("resume", folder)
        )
    with places.damage(folder):
        state = read_arrays(folder / "state.npz")
        nodes = json.loads(read_text(folder / "graph.json"))["nodes"]
        result = Result(
            summary,
            state["models"],
            state["trackers"],
            state["optimum"],
            labels=[node["label"] for node in nodes],
            links=_read_links(folder / "links.csv"),
            events=list(map(json.loads, read_text(folder / "events.jsonl").splitlines())),
            folder=folder,
            _rows=partial(metric_rows, folder.absolute()),
        )
        return keep_metrics(result)


def _read_links(path: Path) -> dict[str, Array]:
    """The first release did not count the last two columns."""
    header, *rows = csv.reader(io.StringIO(read_text(path)))
    names = LINK_COLUMNS if "missing" in header else LINK_COLUMNS[:-2]
    return {n: np.array([row[header.index(n)] for row in rows], dtype=np.int64) for n in names}


def metric_rows(folder: Path) -> Iterator[Array]:
    """`metrics.csv` in blocks of rows, so that a long run is never in memory at once."""
    path = folder / "metrics.csv"
    if not path.is_file():
        raise InputError(f"{path} is missing. Restore it from a copy, or run again.")
    with places.damage(path), path.open(encoding="utf-8-sig") as file:
        header = file.readline().strip().split(",")
        used = [header.index(name) for name in COLUMNS]
        while lines := list(itertools.islice(file, 4096)):
            whole = [line.replace(",,", ",nan,") for line in lines if line.endswith("\n")]
            if whole:
                yield np.loadtxt(whole, delimiter=",", usecols=used, ndmin=2)
