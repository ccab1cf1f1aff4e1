"""Which engine plays a scenario. Each is imported only when it is used."""

import threading
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, NamedTuple

from agentsim.coordinator.engine import Engine
from agentsim.problem_kinds.private.messages import Sites
from agentsim.scenario.settings import Scenario
from agentsim.scenario.setup import Setup
from agentsim.support import log
from agentsim.support.errors import InputError, suggest

if TYPE_CHECKING:
    from agentsim.engines.zmq.reception import Listen

ENGINES = ("asyncio", "zmq", "batch")
_BATCH_FROM = 32
"""With this many agents, even a short single run is surely faster on the batch engine."""
_LONG_RUN = 5.0
"""Seconds, below which a faster engine is not worth a notice."""


def sites_of(
    scenario: Scenario, listen: "Listen | None", stop: threading.Event
) -> AbstractContextManager[Sites | None]:
    """Those of a private run whose peers the user starts."""
    if not (listen and scenario.problem.private):
        return nullcontext()
    from agentsim.engines.zmq.remote_sites import remote_sites

    return remote_sites(scenario, listen, stop)


def suited_to(choice: "EngineChoice", scenario: Scenario) -> Scenario:
    if choice.listen and scenario.problem.private and scenario.problem.data is not None:
        log.note("problem.data is not read: each peer brings its own file.")
        problem = scenario.problem.model_copy(update={"data": None})
        scenario = scenario.model_copy(update={"problem": problem})
    network = scenario.network
    if choice.name != "zmq" or network.sync or network.clock == "wall":
        return scenario
    log.note("Peers on their own clocks run on the wall clock, so all times are real.")
    return scenario.model_copy(update={"network": network.model_copy(update={"clock": "wall"})})


class EngineChoice(NamedTuple):
    """What the user asked for."""

    name: str
    workers: int | None
    listen: "Listen | None"


def make_engine(
    name: str,
    workers: int | None,
    listen: "Listen | None",
    setup: Setup,
    stop: threading.Event,
) -> Engine:
    """The engine of this name, which the user or one of the functions below has chosen."""
    if name not in ENGINES:
        raise InputError(f"{name!r} is not an engine. {suggest(name, ENGINES)}")
    if workers is not None and (name != "zmq" or workers < 1):
        raise InputError("--workers is a number of processes, from 1. It needs --engine zmq.")
    if name == "zmq":
        from agentsim.engines.zmq.engine import ZmqEngine

        return ZmqEngine(setup, workers, listen, stop)
    return in_this_process(name, setup)


def in_this_process(name: str, setup: Setup) -> Engine:
    """The batch engine by its name. Any other engine's run is the asyncio engine's, bit for bit."""
    if name == "batch":
        from agentsim.engines.batch.engine import BatchEngine

        return BatchEngine(setup)
    if setup.tick:
        from agentsim.engines.own_clocks import OwnClocksEngine

        return OwnClocksEngine(setup)
    from agentsim.engines.asyncio_engine import AsyncioEngine

    return AsyncioEngine(setup)


def fastest_for_one_run(setup: Setup) -> str:
    from agentsim.engines.batch.obstacles import obstacle

    return "batch" if setup.graph.size >= _BATCH_FROM and not obstacle(setup) else "asyncio"


def note_if_batch_is_much_faster(setup: Setup) -> None:
    """For a run that is about to start on the asyncio engine."""
    from agentsim.engines.batch.gain import estimated_seconds

    on_asyncio, on_batch = estimated_seconds(setup)
    if on_asyncio < max(_LONG_RUN, 10 * on_batch) or _is_undeclared(setup):
        return
    from agentsim.engines.batch.gradient import goes_node_by_node
    from agentsim.engines.batch.obstacles import obstacle

    if not (obstacle(setup) or goes_node_by_node(setup.problem)):
        log.logger().info(
            "This run should be over ten times faster with --engine batch, which gives the same "
            "results but for rounding, and serializes no messages."
        )


def for_many_trials(setup: Setup, asked: str) -> str:
    """`asked` is a sweep's choice: `auto`, `batch` or `asyncio`."""
    from agentsim.engines.batch.obstacles import obstacle, require

    if asked == "asyncio":
        return asked
    if not setup.problem.cost.stacks:
        if asked == "batch":
            whose = setup.kind.noun.capitalize()
            log.note(f"{whose}'s trials make no block, so the asyncio engine runs them.")
        return "asyncio"
    if asked == "batch":
        require(setup)
        return asked
    if _is_undeclared(setup):
        log.note(
            "Your algorithm runs on the asyncio engine. If it suits blocks, declare `on_blocks`."
        )
        return "asyncio"
    if reason := obstacle(setup):
        log.note(f"The batch engine cannot run {reason}; the slower asyncio engine does.")
        return "asyncio"
    return "batch"


def _is_undeclared(setup: Setup) -> bool:
    """Whether the method is the user's, and does not say if it suits blocks."""
    traits = setup.method.traits
    return traits.is_own and traits.declared.on_blocks is None
