"""From the formats of earlier releases to today's. Each step works on plain maps and lists."""

from agentsim.scenario.build import Setup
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


def _coordinator(old: Map) -> Map:
    counts: Map = dict(zip(_MISHAPS, typed(list[int], old["totals"]), strict=True))
    counts |= {name: old[name] for name in ("sent", "bytes", "refused")}
    names = ("sender", "receiver", "sent", *_MISHAPS)
    links = dict(zip(names, typed(Array, old["links"]).reshape(-1, len(names)).T, strict=True))
    return old | {"counts": counts | {"on_time": old["delivered"]}, "links": links}


def _block(old: object, setup: Setup) -> Map:
    state, owed, memories = typed(list[object], old)
    return {"state": _state(state, setup), "owed": owed, "memories": memories}


def _agent(old: object, setup: Setup) -> Map:
    state, policies, (memories, held, newest) = typed(
        tuple[object, list[object], tuple[object, list[list[list[object]]], object]], old
    )
    kept = [
        [_kept(part) for part in (typed(list[object], policy) if kind == "both" else [policy])]
        for kind, policy in zip(setup.exchanges, policies, strict=True)
    ]
    fields = ("due", "sender", "round", "payload")
    named = [[dict(zip(fields, message, strict=True)) for message in heap] for heap in held]
    links = {"memories": memories, "held": named, "newest": newest}
    return {"state": _state(state, setup), "policies": kept, "links": links}


def _state(old: object, setup: Setup) -> Map:
    return dict(zip(setup.state_fields, typed(list[object], old), strict=True))


def _kept(old: object) -> Map:
    """A running sum kept [sent, received], `stale` what it had received, and the others nothing."""
    sent, received = old if isinstance(old, list) else ({}, old or {})
    return {"sent": sent, "received": received}
