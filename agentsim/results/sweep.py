"""The public `Sweep`: many trials of several settings."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from agentsim.reports.notebook import show_sweep
from agentsim.reports.style import Paper, style
from agentsim.reports.sweep_plots import plot_sweep
from agentsim.reports.sweep_text import score_of
from agentsim.storage.sweep_data import SweepData
from agentsim.support.errors import count

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class _Unset(str):
    """A default that can be told from the same text, given on purpose."""


_SCORE = _Unset("msd_db")


class Sweep(SweepData):
    """What a sweep gave. In a notebook, it shows as a table and a figure.

    >>> study = agentsim.sweep(small, {"algorithm.step": [0.1, 0.2]}, trials=2, workers=1)
    >>> study.table["algorithm.step"].tolist()
    [0.1, 0.1, 0.2, 0.2]
    """

    def __repr__(self) -> str:
        return f"Sweep({count(len(self.settings), 'setting')}, {count(len(self.rows), 'run')})"

    def plot(
        self,
        y: str = _SCORE,
        *,
        x: str = "round",
        panels: str | None = None,
        ax: "Axes | Sequence[Axes] | None" = None,
        scale: str | None = None,
        bands: bool = True,
        paper: Paper = None,
    ) -> "Figure":
        """Draw the settings' mean curves, or a point for each, and return the Matplotlib figure.

        - `y`: the score, or another column. Points may show a cost, such as `"rounds_to_target"`.
        - `x`: `"round"`, `"time"`, `"bytes"`, `"bits"`, `"gradients"` or `"exchanges"`, for curves.
          A varied key gives points, and so does `"name"` for named settings.
        - `panels`: the varied key that gets a panel for each value. The others get the lines.
        - `ax`: your own axes: one for all, or one for each panel.
        - `scale`: `"db"`, `"log"` or `"linear"`. By default errors are in decibels.
        - `bands`: whether to draw the intervals.
        - `paper`: draw for print, at the width of a `"column"`, of a `"page"`, or in inches.

        >>> study = agentsim.sweep(small, {"faults.drop.rate": [0, 0.3]}, trials=2, workers=1)
        >>> study.plot("rounds_to_target", x="faults.drop.rate").axes[0].get_ylabel()
        'rounds to reach -20 dB'
        """
        y = (score_of(self) or "msd_db") if y is _SCORE else y
        with style(paper, users=True):
            return plot_sweep(self, y, x, panels, ax, scale=scale, bands=bands)

    def _repr_html_(self) -> str:
        return show_sweep(self)
