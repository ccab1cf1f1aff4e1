"""Which rows go to which agent."""

import numpy as np

from agentsim.support import log
from agentsim.support.errors import InputError, count, listing
from agentsim.support.names import fold
from agentsim.support.types import Array


def iid(rows: int, agents: int, random: np.random.Generator) -> list[Array]:
    return np.array_split(random.permutation(rows), agents)


def by_target(targets: Array, agents: int) -> list[Array]:
    return np.array_split(np.argsort(targets, kind="stable"), agents)


def dirichlet(labels: Array, agents: int, alpha: float, random: np.random.Generator) -> list[Array]:
    """Each label's rows are dealt out in shares drawn from Dirichlet(alpha). An agent left with
    none takes one row from the fullest."""
    values = np.unique(labels)
    if len(values) > max(20, len(labels) // 10):
        raise InputError(
            f'the split "dirichlet" needs labels, but the target has {len(values):,} values. '
            'Use problem.split = "sorted".'
        )
    owner = np.zeros(len(labels), dtype=int)
    for value in values:
        rows = random.permutation(np.flatnonzero(labels == value))
        ends = np.cumsum(random.dirichlet(np.full(agents, alpha))) * len(rows)
        owner[rows] = np.minimum(np.searchsorted(ends, np.arange(len(rows)) + 0.5), agents - 1)
    sizes = np.bincount(owner, minlength=agents)
    for agent in np.flatnonzero(sizes == 0):
        fullest = sizes.argmax()
        owner[np.flatnonzero(owner == fullest)[0]] = agent
        sizes[fullest] -= 1
    return _groups(owner, agents)


def by_site(sites: Array, names: list[str], labels: tuple[str, ...]) -> list[Array]:
    """Sites go to the agents that bear their names, or else to the agents in order."""
    if len(names) != len(labels):
        raise InputError(
            f"problem.split_column has {count(len(names), 'site')} ({listing(names)}), but the "
            f'graph has {count(len(labels), "agent")}. Use a graph such as "ring:{len(names)}".'
        )
    groups = _groups(sites, len(names))
    if empty := [name for name, rows in zip(names, groups, strict=True) if not len(rows)]:
        raise InputError(f"no rows are left for the site {empty[0]!r}. Lower problem.holdout.")
    position = {fold(name): j for j, name in enumerate(names)}
    if set(position) == set(map(fold, labels)):
        return [groups[position[fold(label)]] for label in labels]
    log.note(f"Agents 0 to {len(names) - 1} are the sites {listing(names)}.")
    return groups


def _groups(owner: Array, agents: int) -> list[Array]:
    ends = np.cumsum(np.bincount(owner, minlength=agents))
    return np.split(np.argsort(owner, kind="stable"), ends[:-1])
