"""Links and idle agents that kept a run from the optimum.

Each function gives a warning, or None if its cause is not in this run.
"""

import numpy as np

from agentsim.agents.protocol import PAUSED
from agentsim.coordinator.coordinator import Coordinator
from agentsim.coordinator.metrics import Columns
from agentsim.coordinator.out_of_step import mending_of
from agentsim.diagnosis import remedies
from agentsim.diagnosis.remedies import level, use
from agentsim.network.injectors import link_number
from agentsim.network.tally import Counts
from agentsim.support import log
from agentsim.support.errors import count, listing, plural
from agentsim.support.types import Array

_REACH = "Check that the peers can reach each other, at their --advertise and --port."


_ENOUGH = 40
"""So many messages on a link are not all useless by chance."""


def warn_of_unreached(coordinator: Coordinator) -> None:
    links = coordinator.link_totals()
    if (cut := links["missing"] == links["sent"]).any():
        log.warn(
            f"Nothing has arrived so far from {_named(coordinator, links, cut)}. {_REACH}",
            unless_exact=True,
        )


def missing_messages(coordinator: Coordinator) -> str | None:
    """A few on a link are those of the last rounds, or of the round in which a peer died."""
    if not (missing := coordinator.messages["missing"]):
        return None
    links, exchanges = coordinator.link_totals(), len(coordinator.setup.exchanges)
    all_of_them = (links["missing"] == links["sent"]) & (links["sent"] > exchanges)
    # A slow peer on its own clock leaves a whole round's worth behind.
    usual = links["sent"] // 2 if coordinator.updates else 5 * exchanges
    if not (bad := all_of_them | (links["missing"] > usual)).any():
        return None
    return (
        f"{missing:,} of {count(coordinator.messages['sent'], 'message')} never arrived, through "
        f"no injected fault, and {level(coordinator)}: from "
        f"{_named(coordinator, links, bad)}. {_REACH}"
    )


def lost_sites(coordinator: Coordinator) -> str | None:
    """The error is that of the others, so it would not show this."""
    setup, absent = coordinator.setup, sorted(coordinator.membership.absent or ())
    if not (setup.scenario.problem.private and absent):
        return None
    names = listing(setup.graph.labels[k] for k in absent)
    return (
        f"The run ended without the {plural('site', len(absent))} {names}, so the model is fitted "
        "to the others' rows only. Start all peers, and go on with `agentsim coordinator --resume`."
    )


def _named(coordinator: Coordinator, links: dict[str, Array], chosen: Array) -> str:
    labels, ends = coordinator.setup.graph.labels, (links["sender"], links["receiver"])
    pairs = np.column_stack(ends)[chosen].tolist()
    return listing((f"{labels[a]} to {labels[b]}" for a, b in pairs), 4)


def unused_links(coordinator: Coordinator) -> str | None:
    setup, sequence = coordinator.setup, coordinator.setup.sequence
    if coordinator.round < 4 * sequence.tau or sequence.tau == 1:
        return None
    if setup.faults.absences or not setup.method.traits.sits_out:
        return None
    unused = int(sequence.used_links(setup.graph).sum()) - len(coordinator.link_totals()["sent"])
    if unused <= 0:
        return None
    return (
        f"The algorithm's exchanges never fell on {count(unused, 'link')} of the sequence, and "
        f'{level(coordinator)}. Give it an `advance`, or set mixing.rule = "metropolis".'
    )


def split_network(coordinator: Coordinator) -> str | None:
    cut = coordinator.outages.cut
    if not cut and len(coordinator.members) == coordinator.setup.graph.size:
        return None
    if len(pieces := coordinator.membership.parts(cut)) == 1:
        return None
    what = "At the end the live links left" if cut else "The graph has split into"
    return (
        f"{what} {len(pieces)} parts, of {listing(map(len, pieces))} agents. Each goes to the "
        f"optimum of its own data, and {level(coordinator)}."
    )


def flapping_links(coordinator: Coordinator) -> str | None:
    recent = sum(spell["start"] > 0.8 * coordinator.round for spell in coordinator.outages.spells)
    if not recent or split_network(coordinator):
        return None
    return (
        f"Links were given up {count(recent, 'time')} in the last fifth of the rounds, and "
        f"{level(coordinator)}. Each time jolts the run: give it more rounds, or raise "
        "network.link_timeout."
    )


def paused_agents(coordinator: Coordinator) -> str | None:
    down, labels = coordinator.membership.down, coordinator.setup.graph.labels
    if not (paused := [labels[k] for k in sorted(down) if down[k] == PAUSED]):
        return None
    was = "was" if len(paused) == 1 else "were"
    return (
        f"{plural('Agent', len(paused))} {listing(paused)} {was} still paused when the run ended."
    )


def idle_agents(coordinator: Coordinator) -> str | None:
    round, labels = coordinator.round, coordinator.setup.graph.labels
    since = sorted(coordinator.outages.idle_since.items())
    if not (idle := [labels[k] for k, first in since if round - first >= max(20, round / 5)]):
        return None
    return (
        f"{plural('Agent', len(idle))} {listing(idle)} sat out all of the last fifth of the run, "
        f'and {level(coordinator)}. For an agent that leaves, use the fault "crash".'
    )


def dead_links(coordinator: Coordinator) -> str | None:
    """Links that carry nothing of use at the end, and that were not given up."""
    setup = coordinator.setup
    if not coordinator.ledger.now.counts.missed or coordinator.outages.cut:
        return None
    links = coordinator.lately()
    counts = Counts.of(links)
    useful = counts.delivered + counts.late if mending_of(setup).late_models else counts.delivered
    dead = np.asarray((useful == 0) & (counts.carried >= _ENOUGH))
    opening = f"Towards the end, nothing came in time from {_named(coordinator, links, dead)}"
    numbers = link_number(links["sender"], links["receiver"])
    for fault in () if setup.scenario.network.link_timeout else setup.faults.injectors:
        if fault.effects.cuts and fault.is_on(coordinator.round):
            hit = np.isin(numbers, numbers if fault.links is None else fault.links)
            if (hit := hit & (counts.missed > 0)).any():
                dead |= hit
                opening = f"The {fault.name.split('/')[0]} had not healed by the end"
    if not dead.any():
        return None

    found = f"{opening}, and {level(coordinator)}."
    if not np.any(dead & (counts.missed > counts.late)):
        return f"{found} Lengthen network.deadline, or set network.late_models = true."
    if _splits(coordinator, links, dead):
        return f"{found} The other links do not connect the agents."
    if not (remedy := remedies.link_timeout(setup)):
        return found
    return (
        f"{found} What is sent into a dead link is missed until it heals, which can bias the "
        f"result. With {remedy}, its ends would give it up and take that back."
    )


def out_of_step(coordinator: Coordinator) -> str | None:
    """Links whose ends throw nearly all of each other's models away."""
    setup = coordinator.setup
    if coordinator.updates or not coordinator.ledger.now.counts.unused:
        return None
    links, exchanges = coordinator.lately(), setup.exchanges
    share_of_models = sum(each.kind != "tracker" for each in exchanges) / len(exchanges)
    models = share_of_models * Counts.of(links).delivered
    wasted = (links["unused"] >= 0.9 * models) & (models >= _ENOUGH)
    back = link_number(links["receiver"], links["sender"])
    wasted &= np.isin(back, link_number(links["sender"], links["receiver"])[wasted])
    each_link_counts = (
        "each" in setup.method.traits.kinds and not setup.method.traits.declared.biased
    )
    if not (wasted.any() and (each_link_counts or _splits(coordinator, links, wasted))):
        return None
    return (
        f"Agents are out of step: what goes from {_named(coordinator, links, wasted)} comes while "
        f"the receiver sits out, and {level(coordinator)}." + use("network.late_models = true")
    )


def skipped_phases(coordinator: Coordinator) -> str | None:
    """Slow agents that never play the rounds in which the sequence uses some of their links."""
    setup, links = coordinator.setup, coordinator.lately()
    if not coordinator.outages.sat_out or coordinator.membership.sequence.tau == 1:
        return None
    members = np.isin(links["sender"], coordinator.members)
    silent = (links["sent"] == 0) & members & np.isin(links["receiver"], coordinator.members)
    if not silent.any():
        return None
    return (
        f"Slow agents no longer sent anything from {_named(coordinator, links, silent)}, and "
        f"{level(coordinator)}." + use(remedies.metropolis(setup))
    )


def _splits(coordinator: Coordinator, links: Columns, chosen: Array) -> bool:
    """Whether the members fall apart without these links."""
    ends = np.column_stack([links["sender"], links["receiver"]])[chosen].tolist()
    return len(coordinator.membership.parts({(min(pair), max(pair)) for pair in ends})) > 1
