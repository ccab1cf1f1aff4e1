"""The style of all figures. Matplotlib is imported when it is first applied."""

import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import NamedTuple, TypeAlias

from agentsim.support.errors import InputError
from agentsim.support.types import Keyword

Settings: TypeAlias = dict[str, Keyword]
"""Some of Matplotlib's `rcParams`."""
Paper: TypeAlias = str | float | None
"""A figure's width in print: a key of `WIDTHS`, or inches."""

WIDTHS = {"column": 3.5, "page": 7.16}
"""In inches, as in IEEE's two-column papers."""
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
"""Okabe and Ito's colours, which colour-blind readers can tell apart."""

_FILES: Settings = {"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "agentsim"}
_LOOK: Settings = {
    "font.size": 10,
    "axes.titlesize": "medium",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
}
_PRINT: Settings = {
    "font.size": 8,
    "font.family": ["STIXGeneral", "DejaVu Serif"],  # like Times, and part of Matplotlib
    "mathtext.fontset": "stix",
    "legend.fontsize": 8,
    "legend.columnspacing": 1.0,
    "lines.linewidth": 1.0,
    "lines.markersize": 3.5,
    "axes.linewidth": 0.6,
    "grid.linewidth": 0.5,
    "savefig.dpi": 200,
}
_OF_A_STYLE = ("axes.", "grid.", "lines.", "font.", "legend.", "xtick.", "ytick.", "text.")


class Style(NamedTuple):
    settings: Settings
    """What agentsim has changed."""
    width: float | None = None
    """In print, in inches."""
    size: tuple[float, float] | None = None
    """The size that the user's style gives a figure."""
    colours: tuple[Keyword, ...] = COLOURS


_current: ContextVar[Style | None] = ContextVar("style", default=None)
_drawing = threading.RLock()


def current() -> Style:
    return _current.get() or Style({})


@contextmanager
def style(paper: Paper = None, *, users: bool = False) -> Iterator[None]:
    """Make and save figures inside this. With `users`, Matplotlib's settings that the user has
    changed stay. A report looks the same for everyone, and so goes without."""
    width = _inches(paper)
    _import_matplotlib()
    import matplotlib.style

    with _drawing, matplotlib.style.context([] if users else ["default"]):
        chosen = _beside_users(width)
        token = _current.set(chosen)
        try:
            with applied(chosen.settings):
                yield
        finally:
            _current.reset(token)


@contextmanager
def applied(settings: Settings) -> Iterator[None]:
    """It holds a lock, because Matplotlib's settings belong to the whole process."""
    import matplotlib

    with _drawing, matplotlib.rc_context(settings), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def _beside_users(width: float | None) -> Style:
    """A user who has a style of their own gets none of agentsim's look."""
    import matplotlib

    now, default = matplotlib.rcParams, matplotlib.rcParamsDefault
    changed = {key for key in default if key != "backend" and now[key] != default[key]}
    has_style = any(key.startswith(_OF_A_STYLE) for key in changed)
    ours = _FILES | ({} if has_style else _LOOK) | (_PRINT if width else {})
    colours = COLOURS
    if "axes.prop_cycle" in changed:
        colours = tuple(now["axes.prop_cycle"].by_key().get("color", COLOURS))
    size = tuple(now["figure.figsize"]) if "figure.figsize" in changed else None
    return Style({key: ours[key] for key in ours if key not in changed}, width, size, colours)


def _inches(paper: Paper) -> float | None:
    if paper is None:
        return None
    if paper is True or paper in WIDTHS:
        return WIDTHS.get(str(paper), WIDTHS["column"])
    with suppress(ValueError, TypeError):
        if 2 <= float(paper) <= 50:
            return float(paper)
    raise InputError(f'paper: {paper!r} is no width. Give "column", "page", or 2 to 50 inches.')


def _import_matplotlib() -> None:
    """Import Matplotlib even if MPLBACKEND names a backend that is not installed. A notebook passes
    that variable to the commands that it starts, and drawing needs no backend."""
    with _drawing:
        if "matplotlib" in sys.modules or not (backend := os.environ.pop("MPLBACKEND", None)):
            return
        try:
            import matplotlib
        finally:
            os.environ["MPLBACKEND"] = backend
        with suppress(ValueError):
            matplotlib.rcParams["backend"] = backend
