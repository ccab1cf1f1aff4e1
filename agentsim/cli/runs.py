"""`run`, `demo`, `resume` and `replay`."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

import agentsim
from agentsim.cli import live as viewing
from agentsim.cli import options, output

if TYPE_CHECKING:
    from agentsim.engines.zmq.reception import Listen
    from agentsim.live.steering import Live
    from agentsim.results.result import Result
    from agentsim.support.types import Tables

ENGINES = click.Choice(["asyncio", "zmq", "batch"])
_WORKERS = "zmq: the number of peer processes. By default one for each of up to 32 agents."


@click.command()
@options.scenario
@options.sets
@click.option("--engine", type=ENGINES, default="asyncio", show_default=True)
@options.workers(_WORKERS)
@viewing.flags
@options.out()
@options.overwrite
@options.as_json
@options.logging
def run(
    scenario: Path | None,
    sets: tuple[str, ...],
    engine: str,
    workers: int | None,
    live: Live | None,
    out: Path | None,
    overwrite: bool,
    as_json: bool,
    progress: bool,
) -> None:
    """Run a scenario, or without one the default scenario."""
    overrides = options.overrides(sets)
    folder = options.folder_for(out, scenario)
    result = play(scenario, overrides, folder, overwrite, (engine, workers, None), live, progress)
    conclude(result, as_json)


@click.command()
@options.sets
@click.option("--engine", type=ENGINES, default="asyncio", show_default=True)
@options.workers(_WORKERS)
@viewing.speed(5)
@viewing.address
@viewing.url
@click.option("--playing", is_flag=True, help="Start at once, and not with the Play button.")
@click.option("--no-browser", is_flag=True, help="Only print the page's address.")
@options.out()
@options.overwrite
@options.as_json
@options.logging
def demo(
    sets: tuple[str, ...],
    engine: str,
    workers: int | None,
    speed: float,
    live_address: str | None,
    live_url: str | None,
    playing: bool,
    no_browser: bool,
    out: Path | None,
    overwrite: bool,
    as_json: bool,
    progress: bool,
) -> None:
    """Watch a network in the browser, and break it. It runs until you end it."""
    from agentsim.live.demo import demo_scenario

    scenario, overrides = demo_scenario(options.overrides(sets))
    folder = options.folder_for(out, scenario)
    view = viewing.view(live_address, live_url, speed, paused=not playing, opens=not no_browser)
    live = replace(view, can_restart=True)
    result = play(
        scenario, overrides, folder, overwrite, (engine, workers, None), live, progress=False
    )
    conclude(result, as_json)


def play(
    scenario: Path | None,
    overrides: Tables,
    out: Path,
    overwrite: bool,
    engine: tuple[str, int | None, Listen | None],
    live: Live | None,
    progress: bool,
) -> Result:
    """Run a scenario to its end. `engine` holds the engine's name, its number of workers, and where
    it listens for peers that the user starts."""
    from agentsim.engines import signals
    from agentsim.engines.choice import EngineChoice
    from agentsim.runs.run import start

    choice = EngineChoice(*engine)
    return signals.blocking(
        partial(start, scenario, overrides, out, overwrite, choice, progress, live=live)
    )


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.option("--rounds", type=options.COUNT, metavar="N", help="Go on to this many in all.")
@click.option("--engine", type=ENGINES, help="By default the one it ran on.")
@options.workers(_WORKERS)
@options.as_json
@options.logging
def resume(
    folder: Path,
    rounds: int | None,
    engine: str | None,
    workers: int | None,
    as_json: bool,
    progress: bool,
) -> None:
    """Finish a run that was stopped, or extend one."""
    result = agentsim.resume(
        folder, rounds=rounds, engine=engine, workers=workers, progress=progress
    )
    conclude(result, as_json)


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@options.out("Also write the replay's own run folder.")
@options.as_json
@options.logging
def replay(folder: Path, out: Path | None, as_json: bool, progress: bool) -> None:
    """Play a run again in one process, and check its bits."""
    result = agentsim.replay(folder, out=out, progress=progress)
    conclude(result, as_json, ("replay", f"the models equal those in {folder}, bit for bit"))


def conclude(result: Result, as_json: bool, *more: tuple[str, str]) -> None:
    """Print a run's summary, followed by any `more` lines. Exit with an error if it diverged."""
    from agentsim.reports.summary_text import describe

    if as_json:
        output.show_json(result.summary)
    else:
        page = result.folder and result.folder / "report.html"
        report = [("report", str(page))] if page and page.exists() else []
        output.show_table([*describe(result.summary), *more, *report])
    if result.status == "diverged":
        output.fail(result.summary["message"] or "the run diverged.", output.EXIT["diverged"])
