"""A column's values on a y axis: linear, logarithmic, or in decibels."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from agentsim.coordinator.metrics import decibels
from agentsim.reports import plots
from agentsim.reports.titles import SHARES
from agentsim.support.errors import InputError, suggest
from agentsim.support.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SCALES = ("db", "log", "linear")
_ERRORS = ("msd", "centroid_error", "consensus_error")


class Scale:
    def __init__(
        self, asked: str | None, columns: Iterable[str], values: Array | None = None
    ) -> None:
        """Unless one is `asked` for, errors are in decibels, and `values` that span over three
        powers of ten are logarithmic."""
        self.columns = set(columns)
        self.kind = str(asked).lower() if asked is not None else self._fitting(values)
        if self.kind not in SCALES:
            raise InputError(f"scale cannot be {asked!r}. {suggest(asked, SCALES)}")
        self.has_gaps = False

    def shown(self, values: Array) -> Array:
        """The heights at which these values are drawn."""
        if self.kind == "linear":
            return values
        impossible = values < 0 if self.kind == "db" else values <= 0
        self.has_gaps |= bool(impossible.any())
        values = np.where(impossible, np.nan, values)
        return decibels(values) if self.kind == "db" else values

    def finish(self, axes: Axes, title: str) -> None:
        """After all is drawn."""
        axes.set_ylabel(f"{title} (dB)".strip() if self.kind == "db" else title)
        if self.kind == "log" and np.isfinite(axes.dataLim.intervaly).all():
            plots.log_scale(axes, "y")
        elif self.kind == "linear" and self.columns <= set(SHARES):
            plots.in_percent(axes.yaxis)
        if self.has_gaps:
            plots.note(axes, "gaps: values that are not positive")

    def _fitting(self, values: Array | None) -> str:
        if self.columns <= set(_ERRORS):
            return "db"
        if self.columns == {"suboptimality"}:
            return "log"
        finite = np.empty(0) if values is None else values[np.isfinite(values)]
        return "log" if len(finite) and 0 < 1000 * finite.min() < finite.max() else "linear"
