"""Playing rounds that leave no folder, progress or report: for sweeps, searches and learning."""

from collections.abc import Callable

from agentsim.agents.protocol import Outcome
from agentsim.coordinator.rounds import (
    Change,
    Coordinates,
    Played,
    Plays,
    Report,
    Stopwatch,
    play_rounds,
)
from agentsim.engines import signals
from agentsim.engines.event_loop import run_to_end


def play_silently(
    coordinator: Coordinates[Change, Report, Played],
    engine: Plays[Change, Report],
    keep: Callable[[Played], None],
) -> str | Exception:
    """Returns the status, `done` or `diverged`, or else the error that ended the rounds. `keep` is
    given each round. Ctrl-C and a lack of memory are raised."""

    async def kept(played: Played) -> None:
        keep(played)

    async def play(stop: signals.Stop) -> str:
        try:
            await engine.start(None)
            return await play_rounds(coordinator, engine, stop, Stopwatch(), kept)
        finally:
            await engine.stop(Outcome("done"))

    with signals.deferred() as stop:
        try:
            return signals.outside_loop(lambda: run_to_end(play(stop)), stop)
        except MemoryError:
            raise
        except Exception as error:
            return error
