"""The `agentsim` command, and its exit statuses."""

import gc
import os
import sys
from pathlib import Path
from typing import NoReturn

import click

from agentsim.cli import analyze, design, hosts, runs, studies
from agentsim.cli.output import EXIT, fail
from agentsim.engines import signals
from agentsim.support.blas import ONE_THREAD
from agentsim.support.errors import InputError, RunError
from agentsim.support.version import VERSION

COMMANDS = (
    runs.run,
    runs.demo,
    design.design,
    analyze.analyze,
    studies.sweep,
    studies.stress,
    studies.reproduce,
    studies.report,
    runs.resume,
    runs.replay,
    hosts.coordinator,
    hosts.peer,
    hosts.key,
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> None:
        try:
            _check_working_folder()
            super().invoke(ctx)
        except InputError as error:
            _end("bad input", error)
        except RunError as error:
            _end("failed", error)
        except MemoryError:
            _end("failed", RunError("out of memory. Use fewer agents, features or rows."))
        except KeyboardInterrupt as error:
            _end("interrupted", error)


def _check_working_folder() -> None:
    try:
        Path.cwd()
    except OSError:
        raise InputError("the working folder no longer exists. Change to another.") from None


def _end(status: str, error: BaseException) -> NoReturn:
    fail("\n".join([str(error) or "interrupted.", *getattr(error, "__notes__", ())]), EXIT[status])


@click.group(
    cls=_Commands,
    commands=COMMANDS,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit status: 0 done, 1 failed, 2 bad input, 3 diverged, 4 stress found a failure, "
    "130 interrupted.",
)
@click.version_option(VERSION, prog_name="agentsim")
def cli() -> None:
    """Decentralized optimization on an emulated network. Start with `agentsim run`."""


def main() -> None:
    os.environ.update(ONE_THREAD)
    gc.set_threshold(50_000)  # imports make many objects, and no garbage
    signals.owns_process = True
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        cli(prog_name="agentsim")
    finally:
        _leave_the_garbage()


def _leave_the_garbage() -> None:
    """As it exits, Python would take a third of a second to search the libraries' objects for
    cycles. That is spared, unless the user's code has run, which may hold an open file in one."""
    plugins = sys.modules.get("agentsim.support.plugins")  # `--help` does not import it
    if not (plugins and plugins.loaded):
        gc.freeze()
