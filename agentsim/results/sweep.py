"""The public `Sweep`: many trials of several settings."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from agentsim.reports.notebook import show_sweep
from agentsim.reports.style import Paper, style
from agentsim.reports.sweep_plots import plot_sweep
from agentsim.storage.sweep_data import SweepData
from agentsim.support.errors import count

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Sweep(SweepData):
    """A sweep's tables and mean curves. `SweepData` lists the attributes."""

    def __repr__(self) -> str:
        return f"Sweep({count(len(self.settings), 'setting')}, {count(len(self.rows), 'run')})"

    def plot(
        self,
        y: str = "msd_db",
        *,
        x: str = "round",
        panels: str | None = None,
        ax: "Axes | Sequence[Axes] | None" = None,
        scale: str | None = None,
        bands: bool = True,
        paper: Paper = None,
    ) -> "Figure":
        """The mean curves of the error or of another column, against `round`, `time`, `bytes` or
        `gradients`. With a varied key as `x`, a point for each setting. Of two keys, one gets a
        colour and the other `panels`; `ax` is one axes for all, or one for each panel."""
        with style(paper, users=True):
            return plot_sweep(self, y, x, panels, ax, scale=scale, bands=bands)

    def _repr_html_(self) -> str:
        return show_sweep(self)
