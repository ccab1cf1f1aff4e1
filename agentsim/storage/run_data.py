"""A run's results, in memory or from its folder."""

import csv
import io
import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from agentsim.coordinator.link_counts import LATER_COLUMNS, LINK_COLUMNS
from agentsim.coordinator.metrics import COLUMNS, Columns, decibels, error_in
from agentsim.inputs.arrays import read_arrays
from agentsim.inputs.files import read_text
from agentsim.network.tally import MESSAGE_COLUMNS
from agentsim.storage import places
from agentsim.storage.metrics_file import metric_rows
from agentsim.storage.model_file import ModelForm, read_model
from agentsim.storage.summary import Summary, error_db, measured_round
from agentsim.support.errors import InputError, command
from agentsim.support.log import Event
from agentsim.support.packing import typed
from agentsim.support.types import Array

FORMAT = 1
_WEIGHTS = "state_dict."
_KEPT_ROUNDS = 20_000
_WHOLE = ("round", "agents", *MESSAGE_COLUMNS, "total_bytes")


@dataclass(eq=False, repr=False)
class RunData:
    """All that a run gave. The public `Result` adds the ways to draw it."""

    summary: Summary
    """As `summary.json`."""
    models: Array
    """K x M. An agent that left keeps its last row."""
    trackers: Array
    """K x M; zeros for an algorithm without one."""
    optimum: Array
    """NaN if it is unknown."""
    labels: list[str]
    """The agents' names."""
    links: dict[str, Array]
    """Totals for each directed link, by column."""
    events: list[Event]
    """The notices and warnings."""
    folder: Path | None
    """Where it is stored."""
    _rows: Callable[[], Iterator[Columns]] = field(kw_only=True)
    _weights: dict[str, Array] = field(kw_only=True, default_factory=dict)
    _form: ModelForm | None = field(kw_only=True, default=None)

    @property
    def status(self) -> str:
        """`done`, `diverged`, `interrupted` or `failed`."""
        return self.summary["status"]

    @property
    def msd_db(self) -> float:
        """The error in the last round. NaN if the optimum is unknown."""
        level = self.summary["msd_db"]
        return math.nan if level is None else float(level)

    @property
    def _mean_model(self) -> Array:
        """Of the agents that have neither left nor lied."""
        left_out = [*self.summary["departed"], *self.summary.get("liars", ())]
        return np.asarray(np.delete(self.models, left_out, axis=0).mean(axis=0))

    @cached_property
    def metrics(self) -> dict[str, Array]:
        """The columns of `metrics.csv`, with an entry for each round that was measured."""
        blocks, last = list(self._rows()), measured_round(self.summary)
        blocks = blocks or [dict.fromkeys(COLUMNS, np.empty(0))]
        table = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
        kept = table["round"] <= last
        table = {n: v[kept].astype(np.int64 if n in _WHOLE else float) for n, v in table.items()}
        fits = len(table["round"]) and table["round"][-1] == last
        if last and not (
            fits and abs(decibels(error_in(table)[-1]) - error_db(self.summary)) < 1e-6
        ):
            raise InputError(f"the metrics.csv in {self.folder} is no longer this run's.")
        return table


R = TypeVar("R", bound=RunData)


def keep_metrics(result: R) -> R:
    """Read the metrics now, while the folder is surely this run's, unless they are very long."""
    if result.summary["rounds"] <= _KEPT_ROUNDS * result.summary.get("metrics_every", 1):
        _ = result.metrics
    return result


def final_arrays(result: RunData) -> dict[str, Array]:
    """Those of `state.npz`."""
    arrays = {name: getattr(result, name) for name in ("models", "trackers", "optimum")}
    return arrays | {_WEIGHTS + name: values for name, values in result._weights.items()}


def read_summary(folder: Path) -> Summary:
    if (folder / "sweep.json").is_file():
        raise InputError(f"{folder} is a sweep. To finish it, give its command again, with --out.")
    if (folder / "stress.json").is_file():
        raise InputError(f"{folder} is a search for faults. Give its command again, with --out.")
    if not (folder / "summary.json").is_file():
        what = "has no summary.json" if folder.is_dir() else "is not a folder"
        raise InputError(f"{folder} {what}. Name a run's folder. {places.KILLED_EARLY}")
    document = places.read_versioned(folder / "summary.json", FORMAT)
    with places.damage(folder / "summary.json"):
        return typed(Summary, document)


def read_run(folder: Path, kind: type[R]) -> R:
    summary = read_summary(folder)
    if summary["status"] == "running":
        raise InputError(
            f"the run in {folder} is still going, or was killed. To finish it: "
            + command("resume", folder)
        )
    with places.damage(folder):
        state = read_arrays(folder / "state.npz")
        nodes = json.loads(read_text(folder / "graph.json"))["nodes"]
        result = kind(
            summary,
            state["models"],
            state["trackers"],
            state["optimum"],
            labels=[node["label"] for node in nodes],
            links=_read_links(folder / "links.csv"),
            events=list(map(json.loads, read_text(folder / "events.jsonl").splitlines())),
            folder=folder,
            _form=read_model(folder),
            _rows=partial(metric_rows, folder.absolute()),
            _weights={
                n.removeprefix(_WEIGHTS): v for n, v in state.items() if n.startswith(_WEIGHTS)
            },
        )
        return keep_metrics(result)


def _read_links(path: Path) -> dict[str, Array]:
    """Earlier releases did not count all columns."""
    header, *rows = csv.reader(io.StringIO(read_text(path)))
    names = [name for name in LINK_COLUMNS if name in header or name not in LATER_COLUMNS]
    return {n: np.array([row[header.index(n)] for row in rows], dtype=np.int64) for n in names}
