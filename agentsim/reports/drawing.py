"""A Matplotlib figure that needs no pyplot. Importing this imports Matplotlib."""

import io

from matplotlib.figure import Figure

from agentsim.reports.style import applied, current
from agentsim.support.types import Keyword


class Drawing(Figure):
    """A figure that shows itself in a notebook, and is saved with fonts that journals accept."""

    def __init__(self, **options: Keyword) -> None:
        super().__init__(**options)
        self._settings = current().settings
        """Ticks are only made when a figure is drawn, so it needs its style again then."""

    def savefig(self, *arguments: Keyword, **options: Keyword) -> None:
        with applied(self._settings):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()
