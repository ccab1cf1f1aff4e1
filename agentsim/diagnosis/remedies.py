"""Advice in a scenario's own keys. Each is given only where the scenario would accept it."""

from agentsim.coordinator.coordinator import Coordinator
from agentsim.coordinator.metrics import decibels
from agentsim.scenario.setup import Setup

RUNNING_SUM = 'algorithm.on_loss = "running-sum"'


def level(coordinator: Coordinator) -> str:
    """The part of a warning that says how bad it is."""
    if not coordinator.setup.kind.has_optimum:
        return f"the loss ended at {coordinator.more['loss']:.4g}"
    return f"the error ended at {decibels(coordinator.msd):.0f} dB"


def use(remedy: str | None) -> str:
    """A sentence to append, or nothing."""
    return f" Use {remedy}." if remedy else ""


def robust_method(setup: Setup) -> str | None:
    """One that stays exact when messages are lost, and when agents sleep or leave."""
    if not setup.problem.regulariser or setup.problem.regulariser.is_constraint:
        if not setup.sequence.keeps_agreement:
            return None if setup.problem.regulariser else _method(setup, "push-diging")
        if not setup.sequence.keeps_sums:
            return None
        remedy = _method(setup, "aug-dgm")
        return (
            remedy if setup.scenario.algorithm.policy.keeps_sums else f"{remedy} and {RUNNING_SUM}"
        )
    if setup.problem.cost.has_hessian and setup.sequence.is_two_way:
        return _method(setup, "admm")
    return None


def against_lies(setup: Setup) -> str | None:
    if setup.problem.regulariser or setup.method.traits.declared.resists_lies:
        return None
    return _method(setup, "clipped-gossip")


def metropolis(setup: Setup) -> str | None:
    if setup.graph.directed or setup.sequence.rule == "metropolis":
        return None
    if setup.scenario.mixing.file is not None:
        return 'mixing.rule = "metropolis" in place of mixing.file'
    return 'mixing.rule = "metropolis"'


def link_timeout(setup: Setup) -> str | None:
    """For a method that is exact again once a dead link is given up."""
    traits = setup.method.traits
    recovers = traits.declared.needs_every_link or (
        traits.mixes_trackers and setup.scenario.algorithm.policy.keeps_sums
    )
    if recovers and setup.sequence.is_two_way and not setup.scenario.network.link_timeout:
        return "network.link_timeout = 20"
    return None


def _method(setup: Setup, name: str) -> str:
    remedy = f'algorithm.name = "{name}"'
    return f"{remedy} with algorithm.options = {{}}" if setup.scenario.algorithm.options else remedy
