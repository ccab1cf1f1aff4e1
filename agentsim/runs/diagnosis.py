"""Why a run did not reach the optimum, and what to try."""

import math

import numpy as np

from agentsim.network.tally import Counts
from agentsim.roles.coordinator import Coordinator
from agentsim.scenario.build import Setup
from agentsim.support import log
from agentsim.support.errors import count, listing
from agentsim.support.types import Array

_STRANDED = (
    "What is sent into a dead link is missed until it heals, so the agents stay off the optimum."
)


def divergence_advice(coordinator: Coordinator) -> str:
    setup = coordinator.setup
    remedies = [f"an algorithm.step well below {setup.step:g}"]
    if _breaks_tracking(setup, coordinator.messages):
        remedies.insert(0, 'algorithm.on_loss = "running-sum"')
    elif setup.problem.batch:
        remedies.append("a larger problem.batch")
    elif setup.sequence.tau > 1:
        remedies.append('mixing.rule = "metropolis"')
    return (
        f"the run diverged after {count(coordinator.round, 'round')}. Try {', or '.join(remedies)}."
        ' The step "auto" is stable on good links.'
    )


def diagnose(coordinator: Coordinator, earlier_links: dict[str, Array]) -> None:
    """Warn of whatever kept a finished run from the optimum. `earlier_links` are the links'
    totals some time before the end."""
    setup, start = coordinator.setup, coordinator.start_msd
    found = network_warnings(setup, coordinator.messages)
    if not found and (dead := _dead_links(coordinator, earlier_links)):
        found.append(f"Towards the end, nothing came in time from {listing(dead, 4)}. {_STRANDED}")
    for k, status in coordinator.membership.down.items():
        if k in coordinator.members:
            found.append(f"Agent {setup.graph.labels[k]} was still {status} when the run ended.")
    if coordinator.round >= 100 and coordinator.msd > 10 * start + 1:
        found.append("The error ended well above its start. Lower algorithm.step.")
    for message in found:
        log.warn(message)
    if not found and coordinator.round >= 1000 and coordinator.msd > start / 10:
        log.note(
            "The error is not yet 10 dB below its start. More rounds, a larger problem.batch or "
            "problem.l2, or standardised features may help; `agentsim analyze` gives the rate."
        )


def _dead_links(coordinator: Coordinator, earlier: dict[str, Array]) -> list[str]:
    def tallies(links: dict[str, Array]) -> dict[tuple[int, int], list[int]]:
        ends = zip(links["sender"].tolist(), links["receiver"].tolist(), strict=True)
        counts = Counts.of(links)
        both = np.column_stack([counts.carried, counts.carried - counts.missed]).tolist()
        return dict(zip(ends, both, strict=True))

    labels, before, dead = coordinator.setup.graph.labels, tallies(earlier), []
    for (a, b), (total, delivered) in tallies(coordinator.link_totals()).items():
        total_before, delivered_before = before.get((a, b), (0, 0))
        if delivered == delivered_before and total - total_before >= 40:
            dead.append(f"{labels[a]} to {labels[b]}")
    return dead


def network_warnings(setup: Setup, messages: dict[str, int]) -> list[str]:
    scenario, found = setup.scenario, []
    if messages["sent"] and not messages["delivered"]:
        if messages["late"] or Counts.of(messages).missed < messages["sent"]:
            return [
                f"No message arrived in time: network.deadline ({scenario.network.deadline}) is "
                "shorter than every delay. Lengthen it."
            ]
        return ["Every message was lost (100% loss): each agent learned from its own data."]
    if _breaks_tracking(setup, messages):
        found.append(
            f'Under on_loss = "{scenario.algorithm.on_loss}", a missing message or an agent that '
            'leaves breaks gradient tracking for good: see tracking_error. Use "running-sum".'
        )
    for fault in setup.faults.injectors:
        cuts = fault.injector == "drop" and fault.options["rate"] == 1
        if cuts and fault.start <= scenario.rounds < (fault.until or math.inf):
            found.append(f"The {fault.name.split('/')[0]} had not healed by the end. {_STRANDED}")
    return found


def _breaks_tracking(setup: Setup, messages: dict[str, int]) -> bool:
    scenario = setup.scenario
    left = any(c.start <= scenario.rounds and not c.keeps_state for c in setup.faults.crashes)
    return (
        scenario.algorithm.on_loss in ("self", "zero", "stale")
        and (left or bool(Counts.of(messages).missed))
        and set(setup.exchanges) != {"model"}
    )
