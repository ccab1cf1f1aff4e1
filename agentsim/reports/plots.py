"""Figures, lines and legends, fit for a page or a paper. Matplotlib is imported when one is
drawn."""

from __future__ import annotations

import io
import math
import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from agentsim.reports.style import current
from agentsim.reports.titles import X_AXES
from agentsim.support import log, writing
from agentsim.support.types import Array, Keyword

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure
    from matplotlib.ticker import Locator

MARKERS = "osD^vP*h"
_DASHES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (9, 2)), (0, (2, 1)))
"""Seven beside eight colours, so that no two of the first 56 lines look alike."""
_ENDS = {"all rounds played": "s", "stopped at its goal": "o", "diverged": "x", "broke off": "|"}
_NARROW = 5.0
"""Inches, below which panels stand above each other."""

Look = dict[str, Keyword]
"""Arguments for Matplotlib."""

_NO_DATE: dict[str, dict[str, None]] = {
    "svg": {"Date": None, "Creator": None},
    "pdf": {"CreationDate": None},
    "png": {},
}


def figure(
    columns: int = 1,
    rows: int = 1,
    *,
    height: float = 3.7,
    wide: bool = False,
    sharey: bool = False,
) -> tuple[Figure, list[Axes]]:
    """A figure and a flat list of its axes. `height` is that of one row on a screen."""
    from agentsim.reports.drawing import Drawing

    style = current()
    size: tuple[float, float] = (10 if wide or columns > 1 else 7, height * rows)
    if style.width:
        if style.width < _NARROW:
            columns, rows = 1, columns * rows
        size = style.width, height * rows * (0.68 if rows == 1 else 0.55)
    elif style.size:
        size = style.size[0], style.size[1] * rows
    made = Drawing(figsize=size, layout="constrained")
    return made, list(made.subplots(rows, columns, squeeze=False, sharey=sharey).flat)


def grid(panels: int, *, sharey: bool = False) -> tuple[Figure, list[Axes]]:
    """A figure with this many axes, in rows of up to three, and a flat list of them."""
    columns = 1 if is_narrow() else 2 if panels == 4 else min(panels, 3)
    rows = math.ceil(panels / columns)
    made, axes = figure(columns, rows, height=3.6 if rows == 1 else 3, sharey=sharey)
    for spare in axes[panels:]:
        spare.remove()
    return made, axes[:panels]


def is_narrow() -> bool:
    return (current().width or math.inf) < _NARROW


def figure_of(axes: Axes) -> Figure:
    return axes.figure.figure


def colour(number: int) -> Keyword:
    colours = current().colours
    return colours[number % len(colours)]


def line(number: int) -> Look:
    """The look of a figure's n-th curve. Its dashes tell it apart in grey print too."""
    return {"color": colour(number), "linestyle": _DASHES[number % len(_DASHES)]}


def label(text: object, most: int = 48) -> str:
    """A user's text for a figure, in which nothing is taken for mathematics or for TeX. Matplotlib
    would hide a legend entry that starts with `_`."""
    from matplotlib import rcParams

    shown = " ".join(log.printable(str(text)).split())
    shown = shown if len(shown) <= most else f"{shown[: most // 2]}\u2026{shown[1 - most // 2 :]}"
    if rcParams["text.usetex"]:
        return re.sub(r"[\\{}$&#^_%~]", lambda found: rf"\symbol{{{ord(found[0])}}}", shown)
    shown = shown.replace("$", r"\$") if rcParams["text.parse_math"] else shown
    return " " + shown if shown.startswith("_") else shown


def legend(panels: list[Axes], title: str | None = None, *, inside: bool = False) -> None:
    """One for all panels: beside them, or above them in print. With `inside` it goes into the
    first, since the figure is the user's."""
    entries: dict[str, Keyword] = {}
    for axes in panels:
        for handle, name in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(name, handle)
    names = sorted(entries, key=lambda name: name in _ENDS)
    if not names:
        return
    handles, made = [entries[name] for name in names], figure_of(panels[0])
    if inside:
        panels[0].legend(handles, names, title=title)
    elif width := current().width:
        inches_of_an_entry = 0.5 + 0.05 * max(map(len, names))
        columns = max(1, int(width / inches_of_an_entry))
        made.legend(handles, names, loc="outside upper center", ncols=columns, title=title)
        lines = math.ceil(len(names) / columns) + bool(title)
        made.set_figheight(made.get_figheight() + 0.16 * (lines - 1))
    else:
        made.legend(handles, names, loc="outside right upper", title=title)


def mark_ends(axes: Axes, curves: list[tuple[Array, Array, Keyword, str]]) -> None:
    """Show why a curve stops. Each is its x and y values, its colour, and a key of `_ENDS`. One
    that has its last round at the right edge needs no reason."""
    ends = []
    for x, y, its_colour, reason in curves:
        if len(drawn := np.flatnonzero(np.isfinite(x) & np.isfinite(y))):
            ends.append((x[drawn[-1]], y[drawn[-1]], its_colour, reason))
    right = max((end[0] for end in ends), default=0)
    ends = [end for end in ends if end[3] != "all rounds played" or end[0] < 0.95 * right]
    for x, y, its_colour, reason in ends:
        axes.scatter([x], [y], marker=_ENDS[reason], color=its_colour, zorder=6)
    for reason in dict.fromkeys(end[3] for end in ends):
        axes.scatter([], [], marker=_ENDS[reason], color="#555555", label=reason)


def note(axes: Axes, text: str) -> None:
    """A few words in the upper right corner."""
    axes.text(0.98, 0.98, text, transform=axes.transAxes, ha="right", va="top", size="small")


def in_percent(axis: Axis) -> None:
    from matplotlib.ticker import FuncFormatter

    sign = label("%")
    axis.set_major_formatter(FuncFormatter(lambda share, _: f"{round(100 * share, 9):g}{sign}"))


def in_thousands(axis: Axis) -> None:
    """Such as 200 k and 1.5 M."""
    from matplotlib.ticker import EngFormatter

    axis.set_major_formatter(EngFormatter())


def name_x_axis(axes: Axes, x: str) -> None:
    axes.set_xlabel(X_AXES[x].title)
    if x == "bits":
        in_thousands(axes.xaxis)


def log_scale(axes: Axes, which: str) -> None:
    """Make the "x" or "y" axis logarithmic. A short one gets plain numbers, such as 0.02."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    getattr(axes, f"set_{which}scale")("log", nonpositive="mask")
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    if high > 1e9 * low:  # Matplotlib would choose odd powers, such as 2, -14 and -30
        axis.set_major_locator(_round_powers(low, high))
    elif 3 * low < high < 200 * low and low > 1e-4 and high < 1e5:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())


def _round_powers(low: float, high: float) -> Locator:
    from matplotlib.ticker import FixedLocator, MaxNLocator

    powers = MaxNLocator(7, steps=[1, 2, 5, 10], integer=True).tick_values(
        math.log10(low), math.log10(high)
    )
    return FixedLocator([10.0**power for power in powers])


def render(made: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    dpi = 130 if kind == "svg" else 300 if current().width else 200
    made.savefig(buffer, format=kind, dpi=dpi, metadata=_NO_DATE[kind])
    made.set_layout_engine("none")  # the layout is found once
    return buffer.getvalue()


def save(made: Figure, folder: Path, name: str) -> None:
    with writing.disk_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
    for kind in ("png", "pdf"):
        writing.write(folder / f"{name}.{kind}", render(made, kind))


def remove(folder: Path, name: str) -> None:
    with writing.disk_errors(folder):
        for kind in ("png", "pdf"):
            (folder / f"{name}.{kind}").unlink(missing_ok=True)
