"""One HTML file that needs no network and runs no script. All text is escaped here."""

import base64
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

from agentsim.reports import plots
from agentsim.support import log, writing
from agentsim.support.errors import RunError, command, explain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEAD = """<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<link rel="icon" href="data:,">
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
  max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.5rem } h2 { font-size: 1.15rem; margin-top: 2.2rem }
figure { margin: 1rem 0 } img { max-width: 100% } figcaption { color: #555; font-size: .9rem }
.scroll { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .2rem 1.1rem .2rem 0;
  border-bottom: 1px solid #e4e4e4 }
td:not(:last-child), td:nth-child(n + 4) { white-space: pre }
.warning { border-left: 4px solid #d55e00; background: #fdf3ec; padding: .4rem .8rem }
pre { background: #f6f6f6; padding: .8rem; overflow-x: auto }
</style>
"""
_MOST_ROWS = 500


class Page:
    def __init__(self, title: str, figures: Path | None = None) -> None:
        """With `figures`, each figure is also saved there as PNG and PDF."""
        self.title = _text(title)
        self.figures = figures
        self.parts: list[str] = []

    def heading(self, text: str) -> None:
        self.parts.append(f"<h2>{_text(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self.parts.append(f"<p>{_text(text)}</p>")

    def warning(self, text: str) -> None:
        self.parts.append(f'<p class="warning">{_text(text)}</p>')

    def code(self, text: str) -> None:
        self.parts.append(f"<pre>{_text(text, 20_000)}</pre>")

    def facts(self, lines: Iterable[tuple[str, str]]) -> None:
        self._table(f"<tr><th>{_text(name)}</th><td>{_text(v)}</td></tr>" for name, v in lines)

    def table(
        self, header: Sequence[str], rows: Sequence[Sequence[object]], rest: str = ""
    ) -> None:
        """Add a table. A long one is cut short, and `rest` names where the other rows are."""
        tagged = [("th", header), *(("td", row) for row in rows[:_MOST_ROWS])]
        self._table(
            "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in row) + "</tr>"
            for tag, row in tagged
        )
        if len(rows) > _MOST_ROWS:
            self.paragraph(f"{len(rows) - _MOST_ROWS:,} more rows are in {rest}.")

    def figure(self, made: "Figure", name: str, caption: str) -> None:
        image = base64.b64encode(plots.render(made, "svg")).decode()
        self.parts.append(
            f'<figure><img alt="{_text(name)}" src="data:image/svg+xml;base64,{image}">'
            f"<figcaption>{_text(caption)}</figcaption></figure>"
        )
        if self.figures:
            plots.save(made, self.figures, name)

    def save(self, path: Path) -> None:
        top = f"<title>{self.title}</title></head><body><h1>{self.title}</h1>"
        writing.write(path, "\n".join([_HEAD, top, *self.parts, "</body></html>\n"]))

    def fragment(self) -> str:
        """The page's body as HTML for a notebook, marked so that dollar signs are not typeset."""
        return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *self.parts, "</div>"])

    def _table(self, rows: Iterable[str]) -> None:
        self.parts += ['<div class="scroll"><table>', *rows, "</table></div>"]


@contextmanager
def results_are_safe(folder: Path) -> Iterator[None]:
    """Turn a failure to draw a report, as with a broken Matplotlib, into a warning. The results are
    stored already."""
    try:
        yield
    except RunError:
        raise
    except Exception as error:
        (folder / "report.html").unlink(missing_ok=True)
        log.warn(
            f"The results are stored, but the report failed: {explain(error)}. To try again: "
            + command("report", folder)
        )


def _text(value: object, most: int = 1000) -> str:
    text = str(value)
    if len(text) > most:
        text = text[:most] + "\u2026"
    return escape(log.printable(text))
