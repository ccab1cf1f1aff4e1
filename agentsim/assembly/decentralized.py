"""The run in which agents learn their own sequence, before the run that uses it."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from agentsim.algorithms.weight_learning import WeightLearning, exchanges
from agentsim.assembly.method import build_method
from agentsim.coordinator.coordinator import Coordinator, PlayedRound
from agentsim.engines.choice import in_this_process
from agentsim.engines.silent import play_silently
from agentsim.faults.base import Fault
from agentsim.graphs.graph import Graph
from agentsim.mixing.sequence import Learning, MixingSequence, from_edge_weights
from agentsim.mixing.static import metropolis
from agentsim.problem_kinds.choice import make_kind
from agentsim.scenario.faults import plan_faults
from agentsim.scenario.load import load
from agentsim.scenario.own_code import OwnCode
from agentsim.scenario.settings import Scenario
from agentsim.scenario.setup import Setup
from agentsim.support import log
from agentsim.support.errors import InputError, RunError
from agentsim.support.progress import Progress


class Conditions(NamedTuple):
    """The conditions under which agents learn: the scenario's seed, and those of its lasting
    faults that sending again makes up for."""

    seed: int
    faults: list[Fault]
    retry_after: str | float | None

    @classmethod
    def of(cls, scenario: Scenario) -> "Conditions":
        lasting = [f for f in scenario.faults if f.mended_by_retries and f.window == (1, None)]
        network = scenario.network
        return cls(scenario.seed, lasting, network.retry_after or network.deadline)


def learn_together(graph: Graph, tau: int, under: Conditions, progress: Progress) -> MixingSequence:
    if graph.size == 1:
        return MixingSequence.of("decentralized", np.ones((tau, 1, 1)))
    rounds = exchanges(tau, graph.size)
    tables = {
        "seed": under.seed,
        "rounds": rounds,
        "metrics_every": rounds,
        "mixing": {"rule": "metropolis"},  # which uses every link
        "problem": {"kind": "average", "size": tau * graph.size},
        "algorithm": {"name": WeightLearning(tau), "step": 1.0, "on_loss": "retransmit"},
        "network": {"retry_after": under.retry_after, "max_tries": 4096},
    }
    scenario = load(tables).model_copy(update={"faults": under.faults})

    def show(played: PlayedRound) -> None:
        if coordinator.round % 50 == 0 or coordinator.round == rounds:
            progress("the agents learn their weights", coordinator.round, rounds)

    with log.collect(quiet=True):
        setup = _setup(scenario, graph)
        coordinator = Coordinator(setup)
        cause = play_silently(coordinator, in_this_process("asyncio", setup), show)
    if isinstance(cause, RunError):
        raise InputError(
            "the agents cannot learn their weights, as a link loses every message. Give that "
            "fault a window of `rounds`, and it will spare the learning."
        )
    if isinstance(cause, Exception):
        raise cause
    low, high = graph.edges.T
    weights = coordinator.vectors[:, 0].reshape(graph.size, tau, -1)[low, :, high].T
    matrices = map(partial(from_edge_weights, graph.size, graph.edges), weights)
    now = coordinator.ledger.now
    learning = Learning(rounds, int(now.counts.sent), int(now.counts.bytes), float(now.time))
    return replace(MixingSequence.of("decentralized", matrices), learning=learning)


def _setup(scenario: Scenario, graph: Graph) -> Setup:
    """Nothing of this scenario is left to decide, so it needs little of what `build` does."""
    kind, sequence = make_kind(scenario.problem, graph, scenario.seed), metropolis(graph)
    evaluator = kind.trial(0)
    return Setup(
        scenario=scenario,
        graph=graph,
        sequence=sequence,
        typical=sequence,
        kind=kind,
        evaluator=evaluator,
        method=build_method(scenario, kind, evaluator.problem, graph),
        schedule=None,
        faults=plan_faults(scenario, graph, sequence.tau, exchanges=1),
        code=OwnCode(scenario),
    )
