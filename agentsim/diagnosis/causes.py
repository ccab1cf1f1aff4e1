"""What happened in a run that its method, under its loss policy, does not make up for.

Each function gives a warning, or None if its cause is not in this run.
"""

from typing import NamedTuple

import numpy as np

from agentsim.coordinator.coordinator import Coordinator
from agentsim.coordinator.out_of_step import mending_of
from agentsim.diagnosis import remedies
from agentsim.diagnosis.curve import FEWEST_ROUNDS
from agentsim.diagnosis.remedies import level, use
from agentsim.diagnosis.verdict import has_step_died_out, last_change, last_step
from agentsim.network.injectors import InjectorSpec
from agentsim.network.tally import Counts
from agentsim.scenario.setup import Setup
from agentsim.support import plugins
from agentsim.support.errors import count


class Harm(NamedTuple):
    """What really happened, of the things that an exact method may not survive."""

    missed: bool
    """A message was of no use in its own round."""
    altered: bool
    sat_out: bool
    link_given_up: bool
    agent_left: bool
    own_clocks: bool

    @classmethod
    def of(cls, coordinator: Coordinator) -> "Harm":
        setup, counts = coordinator.setup, coordinator.ledger.now.counts
        left = any(
            a.start <= coordinator.round and not a.keeps_state for a in setup.faults.absences
        )
        return cls(
            missed=bool(counts.missed) and not setup.scenario.algorithm.policy.waits,
            altered=bool(counts.altered),
            sat_out=bool(coordinator.outages.sat_out),
            link_given_up=bool(coordinator.outages.total),
            agent_left=left or len(coordinator.members) < setup.graph.size,
            own_clocks=coordinator.updates is not None,
        )


def nothing_arrived(coordinator: Coordinator) -> str | None:
    setup, counts = coordinator.setup, coordinator.ledger.now.counts
    if not counts.sent or counts.delivered or (mending_of(setup).late_models and counts.late):
        return None
    if counts.late:
        return (
            f"No message arrived in time: network.deadline ({setup.scenario.network.deadline}) is "
            "shorter than every delay. Lengthen it, or set network.late_models = true."
        )
    if counts.missing:
        return None  # `link_causes.missing_messages` says more
    return "Every message was lost (100% loss): each agent learned from its own data."


def lies(coordinator: Coordinator) -> str | None:
    setup = coordinator.setup
    liars = [fault for fault in setup.faults.injectors if fault.effects.lies]
    if not all(fault.is_on(coordinator.round) for fault in liars):
        return (
            "The optimum leaves out agents that lie at any time, but their data pull on the run "
            f"while they do not lie, and {level(coordinator)}."
        )
    if not liars or setup.method.traits.declared.resists_lies:
        return None
    if setup.method.traits.is_own and "each" in setup.method.traits.kinds:
        return None  # it may have a defence; the curve will tell
    if set(coordinator.members).isdisjoint(setup.faults.liars):
        return None
    if not coordinator.ledger.now.counts.altered:
        return None
    return f"{_name(setup)} has no defence against lies, and {level(coordinator)}." + use(
        remedies.against_lies(setup)
    )


def noise_under_compression(coordinator: Coordinator) -> str | None:
    if coordinator.setup.scenario.network.compress is None or not _noise_began(coordinator):
        return None
    return (
        "Under network.compress, noise adds up in the receivers' copies and stays there, and "
        f"{level(coordinator)}."
    )


def broken_tracking(coordinator: Coordinator) -> str | None:
    if not breaks_tracking(coordinator):
        return None
    policy = coordinator.setup.scenario.algorithm.on_loss
    harm = Harm.of(coordinator)
    events = {
        "an update with nothing new from a neighbour": harm.own_clocks,
        "a missing message": harm.missed,
        "noise or a lie": harm.altered,
        "an agent that sits out": harm.sat_out,
        "an agent that leaves": harm.agent_left,
        "a link that is given up": harm.link_given_up,
    }
    what = next((event for event in events if events[event]), "compression")
    return (
        f'Under the policy "{policy}", {what} breaks gradient tracking for good, and '
        f"{level(coordinator)}." + use(remedies.RUNNING_SUM)
    )


def breaks_tracking(coordinator: Coordinator) -> bool:
    scenario = coordinator.setup.scenario
    if scenario.algorithm.policy.keeps_sums or not coordinator.setup.method.traits.mixes_trackers:
        return False
    return any(Harm.of(coordinator)) or scenario.network.compress is not None


def upset_sum(coordinator: Coordinator) -> str | None:
    """For a method such as EXTRA, which says that it needs every message."""
    if not coordinator.setup.method.traits.declared.needs_every_message:
        return None
    return _warning_of_upset(coordinator)


def perhaps_upset_sum(coordinator: Coordinator) -> str | None:
    """For a method that does not say."""
    if coordinator.setup.method.traits.declared.needs_every_message:
        return None
    return _warning_of_upset(coordinator)


def _warning_of_upset(coordinator: Coordinator) -> str | None:
    found = upsets_a_sum(coordinator)
    return found and f"{found.cause}, and {level(coordinator)}.{use(found.remedy)}"


class Upset(NamedTuple):
    cause: str
    remedy: str | None


def upsets_a_sum(coordinator: Coordinator) -> Upset | None:
    setup, harm = coordinator.setup, Harm.of(coordinator)
    traits, algorithm = setup.method.traits, setup.scenario.algorithm
    needs_every_message = traits.declared.needs_every_message
    if needs_every_message is None:
        # A method with no tracker and some state beside its model may rest on such a sum.
        if traits.declared.biased or traits.mixes_trackers or len(traits.fields) == 1:
            return None
    elif not needs_every_message:
        return None

    events = {
        "agents follow their own clocks": harm.own_clocks,
        "agents sit rounds out": harm.sat_out,
        "a link dies": harm.link_given_up,
        "noise was added": _noise_began(coordinator),
        "an agent leaves": harm.agent_left,
    }
    if event := next((event for event in events if events[event]), None):
        no_policy = "No policy makes" if needs_every_message else "Perhaps no policy makes"
        return Upset(
            f"{no_policy} {_name(setup)} exact when {event}", remedies.robust_method(setup)
        )
    if not harm.missed:
        return None
    does = "does" if needs_every_message else "may"
    cause = f'The policy "{algorithm.on_loss}" {does} not make {_name(setup)} exact under loss'
    if algorithm.policy.keeps_sums:
        cause += ", as it mixes no tracker"
    if any(f.effects.cuts and f.start <= coordinator.round for f in setup.faults.injectors):
        return Upset(cause, remedies.robust_method(setup))  # sending again would never end
    return Upset(cause, 'algorithm.on_loss = "retransmit" for a fair comparison')


def shrunk_models(coordinator: Coordinator) -> str | None:
    algorithm = coordinator.setup.scenario.algorithm
    mixes_models = coordinator.setup.method.traits.kinds & {"model", "both"}
    if not (algorithm.policy.shrinks_models and mixes_models):
        return None
    if not (np.any(Counts.of(coordinator.lately()).missed) or coordinator.outages.sat_out):
        return None
    return (
        f'Under the policy "{algorithm.on_loss}", each missing model pulls its receiver towards '
        f"zero, and {level(coordinator)}." + use(remedies.RUNNING_SUM)
    )


def unequal_speeds(coordinator: Coordinator) -> str | None:
    """A method with no tracker counts each agent's cost as often as that agent steps."""
    setup, rounds, updates = coordinator.setup, coordinator.steps, coordinator.updates
    if not (setup.method.traits.declared.biased and (coordinator.outages.sat_out or updates)):
        return None
    if updates:
        played = [updates.work[k].updates for k in coordinator.honest]
    else:
        played = [rounds - coordinator.outages.sat_out[k] for k in coordinator.honest]
    if max(played) - min(played) <= max(max(played) / 4, 4 * rounds**0.5):
        return None
    return (
        f"Some agents {'made far more updates' if updates else 'played far more rounds'} than "
        f"others, so {_name(setup)} goes to an optimum "
        f"weighted by their speeds, and {level(coordinator)}." + use(remedies.robust_method(setup))
    )


def few_updates(coordinator: Coordinator) -> str | None:
    """On own clocks, the others can only settle where the slowest agent has left them."""
    if not (updates := coordinator.updates):
        return None
    fewest, agent = min((updates.work[k].updates, k) for k in coordinator.members)
    if fewest >= FEWEST_ROUNDS:
        return None
    return (
        f"Agent {coordinator.setup.graph.labels[agent]} made only {count(fewest, 'update')}, and "
        f"{level(coordinator)}. Give the run more rounds."
    )


def lasting_noise(coordinator: Coordinator) -> str | None:
    setup = coordinator.setup
    going_on = [fault for fault in _noise_began(coordinator) if fault.is_on(coordinator.round)]
    if not going_on:
        return None
    if not any(plugins.is_own(fault.source) for fault in going_on):
        return f"Noise is added to the messages up to the last round, and {level(coordinator)}."
    if setup.faults.liars and setup.method.traits.declared.resists_lies:
        return None
    found = f"Your injector changes the numbers in messages, and {level(coordinator)}."
    if setup.faults.liars:
        return found
    return (
        f"{found} If it plays attackers, they still count in the error and the optimum. To leave "
        "them out, name them in problem.dishonest."
    )


def unopposed_lies(coordinator: Coordinator) -> str | None:
    setup = coordinator.setup
    if lies(coordinator) or not (setup.faults.liars and coordinator.ledger.now.counts.altered):
        return None
    return f"Agents sent lies, which {_name(setup)} did not keep out, and {level(coordinator)}."


def dishonest_agents(coordinator: Coordinator) -> str | None:
    if not coordinator.setup.scenario.problem.dishonest:
        return None
    return (
        "The agents in problem.dishonest pull on the run, but do not count in the optimum, and "
        f"{level(coordinator)}."
    )


def no_cooperation(coordinator: Coordinator) -> str | None:
    if not coordinator.setup.sequence.is_silent or len(coordinator.members) == 1:
        return None
    return (
        f"The agents do not cooperate, so each goes to its own optimum, and {level(coordinator)}."
    )


def growing_sums(coordinator: Coordinator) -> str | None:
    setup = coordinator.setup
    traits = setup.method.traits
    # At a constrained optimum the trackers are not zero, so their running sums grow too.
    grow = "mass" in traits.fields or (traits.tracks and setup.problem.regulariser.is_constraint)
    if setup.scenario.network.compress is None or not grow:
        return None
    return f"The error of network.compress stays in this method's sums, and {level(coordinator)}."


def shrunk_step(coordinator: Coordinator) -> str | None:
    if not (coordinator.setup.uses_step and has_step_died_out(coordinator)):
        return None
    step = last_step(coordinator)
    return (
        f"algorithm.schedule brought the step down to {step:.2g} before the run had arrived, and "
        f'{level(coordinator)}. Let it fall more slowly, or use algorithm.schedule = "constant".'
    )


def weighted_optimum(coordinator: Coordinator) -> str | None:
    setup = coordinator.setup
    if setup.method.traits.mixes_trackers or setup.method.traits.declared.needs_every_link:
        return None
    if setup.sequence.assumptions()["doubly_stochastic"]:
        return None
    return (
        "The weights' columns do not sum to one, so some agents' costs count for more, and "
        f"{level(coordinator)}." + use(remedies.robust_method(setup))
    )


def recent_change(coordinator: Coordinator) -> str | None:
    change = last_change(coordinator)
    if not change or coordinator.round - change > max(50, coordinator.round / 10):
        return None
    return (
        f"The network changed as late as round {change + 1:,}, and {level(coordinator)}. Give "
        "the run more rounds."
    )


def _noise_began(coordinator: Coordinator) -> list[InjectorSpec]:
    """The injectors, other than lies, that have changed numbers in messages."""
    if not coordinator.ledger.now.counts.altered:
        return []
    return [
        fault
        for fault in coordinator.setup.faults.injectors
        if fault.effects.alters and not fault.effects.lies and fault.start <= coordinator.round
    ]


def _name(setup: Setup) -> str:
    return plugins.short_name(setup.scenario.algorithm.name)
