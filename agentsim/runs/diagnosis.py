"""Why a run did not reach the optimum, and what to try."""

import math

import numpy as np

from agentsim.inputs import plugins
from agentsim.mixing.sequence import TOLERANCE, MixingSequence
from agentsim.network.faults import Fault
from agentsim.network.injectors import link_number
from agentsim.network.tally import Counts
from agentsim.roles.coordinator import Coordinator
from agentsim.roles.metrics import decibels
from agentsim.roles.watcher import goal_of
from agentsim.scenario.build import Setup
from agentsim.support import log
from agentsim.support.errors import count, listing
from agentsim.support.types import Array, Sparse

_STRANDED = (
    "What is sent into a dead link is missed until it heals, which can bias the result. With "
    "network.link_timeout = 20, its ends would give it up and take that back."
)
_REACH = "Check that the peers can reach each other, at their --advertise and --port."


def divergence_advice(coordinator: Coordinator) -> str:
    setup = coordinator.setup
    remedies = [f"an algorithm.step well below {setup.step:g}"]
    fragile = setup.faults.loses_messages and setup.sequence.largest_norm > 1 + TOLERANCE
    if _breaks_tracking(setup, coordinator.messages):
        remedies.insert(0, 'algorithm.on_loss = "running-sum"')
    elif cause := _upsets_a_sum(setup, coordinator.messages):
        remedies.insert(0, cause[1])
    elif fragile:
        remedies.insert(0, 'mixing.rule = "metropolis", whose norms are within one')
    elif setup.problem.batch:
        remedies.append(f"a problem.batch above {setup.problem.batch:,}")
    elif setup.sequence.tau > 1:
        remedies.append('mixing.rule = "metropolis"')
    advice = (
        f"the run diverged after {count(coordinator.round, 'round')}. Try {', or '.join(remedies)}."
    )
    return advice + ' The step "auto" is stable on good links.' * (not setup.step_was_auto)


def diagnose(coordinator: Coordinator, earlier_links: dict[str, Array]) -> bool:
    """Warn of whatever kept a finished run from the optimum, and tell whether there was a cause.
    `earlier_links` are the links' totals some time before the end."""
    setup, msd, start = coordinator.setup, coordinator.msd, coordinator.start_msd
    sat_out, cut = bool(coordinator.outages.sat_out), coordinator.outages.cut
    found = _never_arrived(coordinator) + network_warnings(
        setup, coordinator.messages, msd, sat_out
    )
    if cut and len(pieces := coordinator.membership.parts(cut)) > 1:
        found.append(
            f"At the end the live links left {len(pieces)} parts, of {listing(map(len, pieces))} "
            f"agents. Each goes to the optimum of its own data, and {_level(msd)}."
        )
    elif not _has_arrived(setup, msd) and (recent := _recent_alarms(coordinator)):
        found.append(
            f"Links were given up {count(recent, 'time')} in the last fifth of the rounds, and "
            f"{_level(msd)}. Each time jolts the trackers: give it more rounds, or raise "
            "network.link_timeout."
        )
    if not (found or cut or _has_arrived(setup, msd)) and (
        dead := _dead_links(coordinator, earlier_links)
    ):
        found.append(
            f"Towards the end, nothing came in time from {listing(dead, 4)}, and {_level(msd)}. "
            + _STRANDED
        )
    for k, status in coordinator.membership.down.items():
        if k in coordinator.members:
            found.append(f"Agent {setup.graph.labels[k]} was still {status} when the run ended.")
    if not found and setup.uses_step and coordinator.round >= 100 and msd > 10 * start + 1:
        found.append(
            f"The error ended {decibels(msd) - decibels(start):.0f} dB above its start. Try an "
            f"algorithm.step below {setup.step:g}."
        )
    if unused := _unused_links(coordinator):
        found.append(
            f"The algorithm's exchanges never fell on {count(unused, 'link')} of the sequence, and "
            f'{_level(msd)}. Give it an `advance`, or set mixing.rule = "metropolis".'
        )
    if start <= coordinator.goal:
        found.append(
            f"The error was below stop_at_db = {setup.scenario.stop_at_db:g} at the start."
        )
    if setup.scenario.stop_at_db is not None and not coordinator.watcher.stopped:
        log.note(f"The rounds ran out before the error fell to {setup.scenario.stop_at_db:g} dB.")
    for message in found:
        log.warn(message)
    return bool(found)


def warn_of_unreached(coordinator: Coordinator) -> None:
    links = coordinator.link_totals()
    if (cut := links["missing"] == links["sent"]).any():
        log.warn(f"Nothing has arrived so far from {_named(coordinator, links, cut)}. {_REACH}")


def _never_arrived(coordinator: Coordinator) -> list[str]:
    """A few on a link are those of the last rounds, or of the round in which a peer died."""
    if not (missing := coordinator.messages["missing"]):
        return []
    links, exchanges = coordinator.link_totals(), len(coordinator.setup.exchanges)
    all_of_them = (links["missing"] == links["sent"]) & (links["sent"] > exchanges)
    if not (bad := all_of_them | (links["missing"] > 5 * exchanges)).any():
        return []
    return [
        f"{missing:,} of {count(coordinator.messages['sent'], 'message')} never arrived, through "
        f"no injected fault, and {_level(coordinator.msd)}: from "
        f"{_named(coordinator, links, bad)}. {_REACH}"
    ]


def _named(coordinator: Coordinator, links: dict[str, Array], chosen: Array) -> str:
    labels, ends = coordinator.setup.graph.labels, (links["sender"], links["receiver"])
    pairs = np.column_stack(ends)[chosen].tolist()
    return listing((f"{labels[a]} to {labels[b]}" for a, b in pairs), 4)


def _unused_links(coordinator: Coordinator) -> int:
    setup, sequence = coordinator.setup, coordinator.setup.sequence
    short = coordinator.round < 4 * sequence.tau or _has_arrived(setup, coordinator.msd)
    if short or sequence.tau == 1 or setup.faults.crashes or not setup.method.outline.sits_out:
        return 0
    offered: Sparse = sum(map(abs, sequence.sparse_matrices))
    links = offered.count_nonzero() - np.count_nonzero(offered.diagonal())
    return max(0, int(links) - len(coordinator.link_totals()["sent"]))


def _recent_alarms(coordinator: Coordinator) -> int:
    return sum(spell["start"] > 0.8 * coordinator.round for spell in coordinator.outages.spells)


def _has_arrived(setup: Setup, msd: float) -> bool:
    """Whether the error is so small that nothing can be said to keep the run from the optimum."""
    return msd <= max(goal_of(setup), 1e-16 * np.sum(setup.problem.solution.model**2) + 1e-30)


def _level(msd: float) -> str:
    return f"the error ended at {decibels(msd):.0f} dB"


def _dead_links(coordinator: Coordinator, earlier: dict[str, Array]) -> list[str]:
    def tallies(links: dict[str, Array]) -> dict[tuple[int, int], list[int]]:
        ends = zip(links["sender"].tolist(), links["receiver"].tolist(), strict=True)
        counts = Counts.of(links)
        both = np.column_stack([counts.carried, counts.delivered]).tolist()
        return dict(zip(ends, both, strict=True))

    labels, before, dead = coordinator.setup.graph.labels, tallies(earlier), []
    for (a, b), (total, delivered) in tallies(coordinator.link_totals()).items():
        total_before, delivered_before = before.get((a, b), (0, 0))
        if delivered == delivered_before and total - total_before >= 40:
            dead.append(f"{labels[a]} to {labels[b]}")
    return dead


def network_warnings(
    setup: Setup, messages: dict[str, int], msd: float, sat_out: bool = False
) -> list[str]:
    scenario, found = setup.scenario, []
    uses_late = scenario.network.late_models and messages["late"]
    if messages["sent"] and not (messages["delivered"] or uses_late):
        if messages["missing"] and not messages["late"]:
            return []
        if messages["late"]:
            return [
                f"No message arrived in time: network.deadline ({scenario.network.deadline}) is "
                "shorter than every delay. Lengthen it, or set network.late_models."
            ]
        return ["Every message was lost (100% loss): each agent learned from its own data."]
    if _has_arrived(setup, msd):
        return []
    if setup.faults.liars and "each" not in setup.method.outline.kinds:
        found.append(
            f"Averaging and tracking are no defence against lies, and {_level(msd)}. Try "
            '"clipped-gossip".'
        )
    if _breaks_tracking(setup, messages, sat_out):
        found.append(
            f'Under on_loss = "{scenario.algorithm.on_loss}", a missing or inexact message, or an '
            f"agent that leaves, breaks gradient tracking for good, and {_level(msd)}. "
            'Use "running-sum".'
        )
    if cause := _upsets_a_sum(setup, messages, sat_out):
        found.append(f"{cause[0]}, and {_level(msd)}. Use {cause[1]}.")
    for fault in () if scenario.network.link_timeout else setup.faults.injectors:
        lasts = fault.start <= scenario.rounds < (fault.until or math.inf)
        if (
            _cuts(fault)
            and lasts
            and Counts.of(messages).missed
            and _is_used(fault.links, setup.sequence)
        ):
            kind = fault.name.split("/")[0]
            found.append(f"The {kind} had not healed by the end, and {_level(msd)}. {_STRANDED}")
    return found


def _cuts(fault: Fault) -> bool:
    return bool(fault.injector == "drop" and fault.options["rate"] == 1)


def _is_used(links: list[int] | None, sequence: MixingSequence) -> bool:
    """Whether the sequence sends anything over one of these links."""
    receivers, senders = np.hstack([matrix.nonzero() for matrix in sequence.sparse_matrices])
    return links is None or not set(links).isdisjoint(
        map(link_number, senders.tolist(), receivers.tolist())
    )


def _breaks_tracking(setup: Setup, messages: dict[str, int], sat_out: bool = False) -> bool:
    scenario = setup.scenario
    left = any(c.start <= scenario.rounds and not c.keeps_state for c in setup.faults.crashes)
    return (
        scenario.algorithm.on_loss in ("self", "zero", "stale")
        and bool(left or sat_out or scenario.network.compress or Counts.of(messages).missed)
        and bool(setup.method.outline.kinds & {"tracker", "both"})
    )


def _upsets_a_sum(
    setup: Setup, messages: dict[str, int], sat_out: bool = False
) -> tuple[str, str] | None:
    """For a method such as EXTRA, which is exact because some sum over the agents stays zero:
    what went wrong, and the remedy."""
    scenario = setup.scenario
    name, policy = plugins.short_name(scenario.algorithm.name), scenario.algorithm.on_loss
    own, kinds = plugins.is_own(scenario.algorithm.name), setup.method.outline.kinds
    if setup.is_biased or not kinds <= ({"model", "each"} if own else {"model"}):
        return None
    if policy != "retransmit" and Counts.of(messages).missed:
        cause = f'The policy "{policy}" {"may" if own else "does"} not make {name} exact under loss'
        cause += ", as it mixes no tracker" * (policy == "running-sum")
        remedy = 'algorithm.on_loss = "retransmit" for a fair comparison'
        return cause, remedy
    cuts = scenario.network.link_timeout and any(map(_cuts, setup.faults.injectors))
    if not own and (sat_out or cuts):
        event = "agents sit rounds out" if sat_out else "a link dies"
        return f"No policy makes {name} exact when {event}", '"aug-dgm" or "admm"'
    if not own and any(
        c.start <= scenario.rounds and not c.keeps_state for c in setup.faults.crashes
    ):
        return f"No policy makes {name} exact when an agent leaves", '"aug-dgm" or "admm"'
    return None
