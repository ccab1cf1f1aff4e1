"""From a loss policy's record to the objects that one agent uses."""

from functools import cache

from agentsim.network.loss_policies import VectorPolicy
from agentsim.network.payloads import LONG
from agentsim.network.per_agent.policies.base import Policy
from agentsim.network.per_agent.policies.both import Both
from agentsim.support.registry import class_in


def make_policy(vectors: list[VectorPolicy]) -> Policy | Both:
    """For an exchange whose messages hold these vectors."""
    made = [
        _class_of(each.entry, each.size >= LONG)(each.size, each.of_tracker) for each in vectors
    ]
    return made[0] if len(made) == 1 else Both(*made)


@cache
def _class_of(entry: str, is_long: bool) -> type[Policy]:
    found = class_in("agentsim.network.per_agent.policies", entry, Policy)
    return found.for_long_vectors() if is_long else found
