"""The rule `contacts`: one matrix for each window of time, on the edges that are met in it."""

from dataclasses import replace

import numpy as np

from agentsim.graphs.graph import Graph, arc_array, edge_array
from agentsim.mixing.sequence import DIRECTED, MixingSequence
from agentsim.mixing.static import directed, metropolis
from agentsim.support import limits, log
from agentsim.support.errors import InputError, count


def by_window(graph: Graph, window: float | None) -> MixingSequence:
    """Windows begin at the first contact. Without a `window`, the times must count rounds."""
    assert graph.contacts is not None
    times = graph.contacts[:, 0] - graph.contacts[:, 0].min()
    fewest = float(times.max()) / (limits.TAU - 1)
    if window is None and (fewest > 1 or (times != times.round()).any()):
        raise InputError(
            f"mixing.window is missing. The times span {times.max():g}; say how much of that makes "
            "one round."
        )
    places = np.floor(times / (window or 1) + 1e-9).astype(np.int64)
    remedy = f"Raise mixing.window to {1.05 * fewest:.2g}, or use a part of the file."
    limits.check(int(places.max()) + 1, limits.TAU, "windows", remedy)
    ends = graph.contacts[:, 1:].astype(np.int64)
    each = [ends[(places == n) & (ends[:, 0] != ends[:, 1])] for n in range(places.max() + 1)]
    empty = sum(not len(pairs) for pairs in each)
    log.note(
        f"The contacts make {count(len(each), 'window')}"
        + (f", {empty:,} of them empty" if empty else "")
        + ". After the last, they begin again."
    )
    graphs = [_with_edges(graph, set(map(tuple, pairs.tolist()))) for pairs in each]
    if graph.directed:
        return MixingSequence.of(DIRECTED, (directed(g).sparse_matrices[0] for g in graphs))
    return MixingSequence.of("contacts", (metropolis(g).sparse_matrices[0] for g in graphs))


def _with_edges(graph: Graph, pairs: set[tuple[int, int]]) -> Graph:
    return replace(
        graph, edges=edge_array(pairs), arcs=arc_array(pairs) if graph.directed else None
    )
