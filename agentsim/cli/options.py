"""Options that several commands share."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import click
from click.shell_completion import CompletionItem

from agentsim.cli import output
from agentsim.support.errors import InputError

if TYPE_CHECKING:
    from agentsim.support.types import Keyword, Tables

F = TypeVar("F", bound=Callable[..., object])
PATH = click.Path(path_type=Path)
COUNT = click.IntRange(min=1)

scenario = click.argument("scenario", required=False, type=PATH)
as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
overwrite = click.option("--overwrite", is_flag=True, help="Replace a run that is in --out.")
sets = click.option(
    "--set",
    "sets",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change a scenario key, such as algorithm.step=0.01 or faults.drop.rate=20%.",
)


def out(
    text: str = "The folder for the results. By default a new one in runs/.",
) -> Callable[[F], F]:
    return click.option("--out", type=PATH, metavar="DIR", help=text)


def workers(text: str) -> Callable[[F], F]:
    return click.option("--workers", type=COUNT, metavar="N", help=text)


def logging(command: Callable[..., None]) -> Callable[..., None]:
    """Add `--log` and `--quiet` to a command and set up the log from them. The command gets an
    argument `progress`, which is false with `--quiet`."""
    from functools import wraps

    @wraps(command)
    def configured(log: str, quiet: bool, **arguments: Keyword) -> None:
        output.configure(log, quiet)
        command(progress=not quiet, **arguments)

    styles = click.Choice(["console", "json"])
    add_quiet = click.option(
        "--quiet", "-q", is_flag=True, help="Show no progress, and warnings only."
    )
    add_log = click.option("--log", type=styles, default="console", help="The records' format.")
    return add_log(add_quiet(configured))


def pairs(texts: tuple[str, ...], flag: str) -> list[tuple[str, str]]:
    for text in texts:
        if not re.match(r"[^=]*\w[^=]*=", text):
            raise InputError(f"{flag} {text}: write it as KEY=VALUE, such as rounds=500.")
    return [(key.strip(), value) for key, _, value in (text.partition("=") for text in texts)]


def overrides(texts: tuple[str, ...], flag: str = "--set") -> Tables:
    from agentsim.scenario.load import parse_value

    return {key: parse_value(value, key) for key, value in pairs(texts, flag)}


def folder_for(given: Path | None, scenario: Path | None, kind: str = "") -> Path:
    """The given folder for results, or else a new one named after the scenario."""
    from agentsim.storage.places import fresh

    return given or fresh((scenario.resolve().stem[:60] if scenario else "demo") + kind)


def target(text: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return click.option("--target-db", type=float, metavar="DB", help=text)


class Suggested(click.types.StringParamType):
    """Any text. The shell offers the `choices` as its completions."""

    def __init__(self, *choices: str) -> None:
        self.choices = choices

    def shell_complete(
        self, ctx: click.Context, param: click.Parameter, incomplete: str
    ) -> list[CompletionItem]:
        return [CompletionItem(each) for each in self.choices if each.startswith(incomplete)]
