"""How a run ended: from what stopped its rounds to a status, a message and an error to raise."""

from collections.abc import Callable
from typing import NamedTuple

from agentsim.roles.coordinator import Coordinator
from agentsim.roles.protocol import NotFinite
from agentsim.runs.diagnosis import divergence_advice
from agentsim.support.errors import InputError, RunError, explain


class Ending(NamedTuple):
    status: str
    message: str | None = None
    error: BaseException | None = None
    """To be raised once the results are safe."""


def ending_of(play: Callable[[], str], coordinator: Coordinator) -> Ending:
    """Call `play`, which returns a status. Whatever it raises becomes an ending too."""
    try:
        status = play()
    except NotFinite:
        status = "diverged"
    except KeyboardInterrupt:
        status = "interrupted"
    except (InputError, RunError) as error:
        return Ending("failed", str(error), error)
    except Exception as error:
        failure = RunError(f"round {coordinator.round + 1} failed: {explain(error)}")
        failure.__cause__ = error
        return Ending("failed", str(failure), failure)
    if status == "diverged":
        return Ending(status, divergence_advice(coordinator))
    return Ending(status, None, KeyboardInterrupt() if status == "interrupted" else None)
