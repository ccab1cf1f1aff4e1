"""From the formats of earlier releases to today's. Each step works on plain maps and lists."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from agentsim.agents.snapshots import CoordinatorSnapshot
from agentsim.engines.replay import RoundRecord
from agentsim.network.tally import NOT_COUNTED, Counts
from agentsim.scenario.setup import Setup
from agentsim.support.packing import typed
from agentsim.support.types import Array

Map = dict[str, object]
_MISHAPS = ("dropped", "late", "duplicated", "corrupted", "resent")


def checkpoint_1_to_2(content: object, setup: Setup) -> Map:
    """Format 1 kept the agents, the links and the counts by position; format 2 names them."""
    old = typed(Map, content)
    agents: Map | None = None
    if saved := typed(dict[int, object], old["agents"] or {}):
        if old["engine"] == "batch":
            agents = {"agents": {}, "block": _block(saved[0], setup)}
        else:
            agents = {"agents": {k: _agent(each, setup) for k, each in saved.items()}}
    return old | {"coordinator": _coordinator(typed(Map, old["coordinator"])), "agents": agents}


def checkpoint_2_to_3(content: object, setup: Setup) -> Map:
    """In format 2 the batch engine knew only the links that the sequence uses, and kept for each
    the running sum sent less the one received. Format 3 has both sums, for all links."""
    old = typed(Map, content)
    agents = typed(Map, old["agents"] or {})
    if not (block := typed(Map, agents.get("block") or {})):
        return old
    sequence, graph = setup.sequence, setup.graph
    used = np.unique(np.hstack([sequence.on_links(graph, n).links for n in range(sequence.tau)]))

    def on_all_links(stored: Array, elsewhere: float) -> Array:
        rows = np.full((graph.ends.shape[1], *stored.shape[2:]), elsewhere)
        rows[used] = stored[:, 0]
        return rows

    policies: list[list[Map]] = [[{} for _ in sizes] for _, sizes in setup.exchanges]
    for exchange, owed in typed(dict[int, Array], block["owed"]).items():
        sent = on_all_links(owed, 0.0)
        policies[exchange][-1] = {"sent": sent, "received": np.zeros_like(sent)}
    memories = [
        {name: on_all_links(notes, np.nan) for name, notes in memory.items()}
        for memory in typed(list[dict[str, Array]], block["memories"])
    ]
    network = {"policies": policies, "memories": memories}
    return old | {"agents": agents | {"block": block | {"network": network}}}


def checkpoint_3_to_4(content: object, setup: Setup) -> Map:
    """Format 4 only adds fields: the exchanges, and all that a method keeps on itself."""
    return typed(Map, content)


CHECKPOINT_STEPS = (checkpoint_1_to_2, checkpoint_2_to_3, checkpoint_3_to_4)


def count_missing(saved: CoordinatorSnapshot, records: Iterable[RoundRecord] | None) -> None:
    """Older checkpoints did not count missing messages. The wall clock's `records` tell."""
    links = saved.links
    delivered = unharmed = np.asarray(Counts.of(links).delivered)
    if records is not None:
        in_time: Counter[tuple[int, int]] = Counter()
        for round, record in zip(range(1, saved.round + 1), records, strict=False):
            in_time.update((a.sender, a.receiver) for a in record.arrivals if a.sent_in == round)
        ends = zip(links["sender"].tolist(), links["receiver"].tolist(), strict=True)
        delivered = np.array([in_time[link] for link in ends], dtype=np.int64)
    links |= {"delivered": delivered, "missing": unharmed - delivered}
    saved.counts["missing"] = int(links["missing"].sum())
    saved.counts["gradient_rows"] = NOT_COUNTED  # nor was the work


def _coordinator(old: Map) -> Map:
    counts: Map = dict(zip(_MISHAPS, typed(list[int], old["totals"]), strict=True))
    counts |= {name: old[name] for name in ("sent", "bytes", "refused")}
    names = ("sender", "receiver", "sent", *_MISHAPS)
    links = dict(zip(names, typed(Array, old["links"]).reshape(-1, len(names)).T, strict=True))
    return old | {"counts": counts, "links": links}


def _block(old: object, setup: Setup) -> Map:
    state, owed, memories = typed(list[object], old)
    return {"state": _state(state, setup), "owed": owed, "memories": memories}


def _agent(old: object, setup: Setup) -> Map:
    state, policies, (memories, held, newest) = typed(
        tuple[object, list[object], tuple[object, list[list[list[object]]], object]], old
    )
    kept = [
        [_kept(part) for part in (typed(list[object], policy) if kind == "both" else [policy])]
        for (kind, _), policy in zip(setup.exchanges, policies, strict=True)
    ]
    fields = ("due", "sender", "round", "payload")
    named = [[dict(zip(fields, message, strict=True)) for message in heap] for heap in held]
    links = {"memories": memories, "held": named, "newest": newest}
    return {"state": _state(state, setup), "policies": kept, "links": links}


def _state(old: object, setup: Setup) -> Map:
    return dict(zip(setup.method.traits.fields, typed(list[object], old), strict=True))


def _kept(old: object) -> Map:
    """A running sum kept [sent, received], `stale` what it had received, and the others nothing."""
    sent, received = old if isinstance(old, list) else ({}, old or {})
    return {"sent": sent, "received": received}
