"""Which rows go to which agent."""

import math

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
    values = _labels_in(labels, "dirichlet")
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


def by_labels(labels: Array, agents: int, each: int, random: np.random.Generator) -> list[Array]:
    """Every agent holds `each` labels. Labels have equally many holders, give or take one, who
    share their rows evenly."""
    values = _labels_in(labels, "labels")
    fewest = math.ceil(len(values) / agents)
    if not fewest <= each <= len(values):
        raise InputError(
            f"problem.labels_per_agent is {each}, but {count(agents, 'agent')} and "
            f"{count(len(values), 'label')} need {fewest} to {len(values)}. Choose one of those."
        )
    holders: list[list[int]] = [[] for _ in values]
    taken = np.zeros(len(values))
    for agent in range(agents):
        for label in np.argsort(taken + random.random(len(values)))[:each]:
            holders[label].append(agent)
            taken[label] += 1
    owner = np.zeros(len(labels), dtype=int)
    for value, own in zip(values, holders, strict=True):
        rows = random.permutation(np.flatnonzero(labels == value))
        if len(rows) < len(own):
            raise InputError(
                f"a label has {count(len(rows), 'row')}, too few for its {len(own):,} agents. "
                'Lower problem.labels_per_agent, or use the split "dirichlet".'
            )
        owner[rows] = np.resize(own, len(rows))
    return _groups(owner, agents)


def by_size(rows: int, shares: Array, random: np.random.Generator) -> list[Array]:
    """Random rows, in these proportions. An agent left with none takes one from the fullest."""
    sizes = np.diff(np.round(np.cumsum(shares) / shares.sum() * rows).astype(int), prepend=0)
    for agent in np.flatnonzero(sizes == 0):
        sizes[[sizes.argmax(), agent]] += -1, 1
    return np.split(random.permutation(rows), np.cumsum(sizes)[:-1])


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


def _labels_in(labels: Array, split: str) -> Array:
    values = np.unique(labels)
    if len(values) > max(20, len(labels) // 10):
        raise InputError(
            f'the split "{split}" needs labels, but the target has {len(values):,} values. '
            'Use problem.split = "sorted".'
        )
    return values


def _groups(owner: Array, agents: int) -> list[Array]:
    ends = np.cumsum(np.bincount(owner, minlength=agents))
    return np.split(np.argsort(owner, kind="stable"), ends[:-1])


def hold_out(rows: int, share: float, random: np.random.Generator) -> tuple[Array, Array]:
    """The numbers of the test rows, and of the training rows."""
    held = round(share * rows) or int(share > 0)
    test, training = np.split(random.permutation(rows), [held])
    return np.sort(test), np.sort(training)
