"""`sweep`, `stress`, `reproduce` and `report`."""

from __future__ import annotations

import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

import agentsim
from agentsim.cli import options, output
from agentsim.support.errors import InputError, RunError, command

if TYPE_CHECKING:
    from agentsim.support.types import Keyword, Tables

_CORES = "Local processes. By default one for each core."
_VALUE = re.compile(r"""(?:"[^"]*"|'[^']*'|\[(?:[^\[\]]|\[[^\[\]]*\])*\]|[^,])+""")


@click.command()
@options.scenario
@click.option(
    "--vary", multiple=True, metavar="KEY=A,B,...", help="Values to try. Several keys are crossed."
)
@click.option(
    "--setting",
    "named",
    multiple=True,
    metavar="'NAME: KEY=VALUE; ...'",
    help="A setting with a name of your own. Give several; they are crossed with --vary.",
)
@click.option(
    "--tune", multiple=True, metavar="KEY=A,B,...", help="Give each setting the best of these."
)
@click.option("--tune-trials", type=options.COUNT, default=4, show_default=True, metavar="N")
@click.option(
    "--tune-for",
    type=options.Suggested("speed", "error"),
    default="speed",
    metavar="GOAL",
    help="speed to --target-db (the default), the least late error, or a column of results.csv.",
)
@click.option("--trials", type=options.COUNT, default=10, show_default=True, metavar="N")
@options.sets
@click.option(
    "--target-db", type=float, default=-20, show_default=True, help="The error to time the way to."
)
@click.option(
    "--engine",
    type=click.Choice(["auto", "batch", "asyncio"]),
    default="auto",
    help="By default batch wherever it can run a setting.",
)
@options.workers(_CORES)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@options.out("The folder for the results; a sweep that was stopped goes on there.")
@options.as_json
@options.logging
def sweep(
    scenario: Path | None,
    vary: tuple[str, ...],
    named: tuple[str, ...],
    tune: tuple[str, ...],
    sets: tuple[str, ...],
    out: Path | None,
    as_json: bool,
    **others: Keyword,
) -> None:
    """Run many settings and trials, on all cores."""
    from agentsim.reports.sweep_text import table

    values = _value_lists(vary, "--vary")
    others |= {"settings": _settings(named), "tune": _value_lists(tune, "--tune")}
    folder = options.folder_for(out, scenario, "-sweep")
    try:
        result = agentsim.sweep(
            scenario, values, overrides=options.overrides(sets), out=folder, **others
        )
    except (KeyboardInterrupt, RunError) as error:
        if (folder / "parts").exists() or (folder / "tuning").exists():
            error.add_note(f"To go on, give the same command with --out {folder}")
        raise
    if as_json:
        output.show_json(result.settings)
    else:
        header, rows = table(result)
        output.show_table([header, *rows])
        output.show_table([[""], [f"report: {folder / 'report.html'}"]])


def _value_lists(texts: tuple[str, ...], flag: str) -> dict[str, list[object]]:
    from agentsim.scenario.load import parse_value

    values: dict[str, list[object]] = {}
    for key, text in options.pairs(texts, flag):
        values.setdefault(key, []).extend(parse_value(each, key) for each in _VALUE.findall(text))
    return values


def _settings(texts: tuple[str, ...]) -> dict[str, Tables]:
    found: dict[str, Tables] = {}
    for text in texts:
        name, colon, keys = (part.strip() for part in text.partition(":"))
        if not (name and colon) or name in found:
            raise InputError(f"--setting {text}: start it with a name of its own, and a colon.")
        found[name] = options.overrides(tuple(filter(str.strip, keys.split(";"))), "--setting")
    return found


@click.command()
@options.scenario
@click.option("--schedules", type=options.COUNT, default=100, show_default=True, metavar="N")
@click.option(
    "--target-db", type=float, help="The error to reach. By default chosen from a run as it is."
)
@click.option("--kinds", metavar="A,B,...", help="Only these kinds of fault, such as drop,crash.")
@click.option(
    "--limit",
    metavar="KEY=LOW:HIGH",
    help="Find how far a key can go instead, such as faults.drop.rate=0:1.",
)
@options.sets
@options.workers(_CORES)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@options.out("The folder for the results; a search that was stopped goes on there.")
@options.as_json
@options.logging
def stress(
    scenario: Path | None, sets: tuple[str, ...], out: Path | None, as_json: bool, **others: Keyword
) -> None:
    """Search for the smallest faults that break a scenario.

    The exit status is 4 if some are found.
    """
    from agentsim.reports import stress_text

    folder = options.folder_for(out, scenario, "-stress")
    try:
        result = agentsim.stress(scenario, options.overrides(sets), out=folder, **others)
    except (KeyboardInterrupt, RunError) as error:
        if (folder / "stress.json").exists():
            error.add_note(f"To go on, give the same command with --out {folder}")
        raise
    if as_json:
        output.show_json(result)
    else:
        header, rows = stress_text.table(result)
        files = [("report", str(folder / "report.html"))]
        if result.get("failure"):
            files.append(("to see it", command("run", folder / "failure.toml")))
        output.show_table([header, *rows, [""] * len(header)])
        output.show_table([*stress_text.facts(result), *files])
    if result.get("failures") or result.get("limit", 0) is None:
        sys.exit(output.EXIT["broken"])


@click.command()
@click.argument("figure", default="all")
@click.option("--quick", is_flag=True, help="Tiny runs, only to see that everything works.")
@click.option(
    "--data",
    metavar="DIR",
    type=options.PATH,
    help="The folder of Fashion-MNIST. By default Debian's.",
)
@options.workers(_CORES)
@options.out()
@options.logging
def reproduce(figure: str, **others: Keyword) -> None:
    """Make the paper's figures from real runs.

    FIGURE is 1 to 5, all (the default), robustness for a study of faults, methods for
    a comparison of all algorithms, or fashion-mnist for a neural network.
    """
    output.show_table([[f"report: {agentsim.reproduce(figure, **others)}"]])


@click.command()
@click.argument("folders", metavar="DIR...", nargs=-1, required=True, type=options.PATH)
@options.out("Where to write. By default the run's own folder, or for several a new one in runs/.")
@click.option(
    "--paper", metavar="WIDTH", help="Draw for print: column, page, or a width in inches."
)
@options.logging
def report(folders: tuple[Path, ...], out: Path | None, paper: str | None, progress: bool) -> None:
    """Compare runs, or save a run's figures as PNG and PDF."""
    output.show_table([[f"report: {agentsim.report(*folders, out=out, paper=paper)}"]])
