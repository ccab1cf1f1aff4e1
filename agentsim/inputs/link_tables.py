"""Delay and loss for each link, from a graph's attributes or from a trace file."""

import math
import re
import statistics
from pathlib import Path

from agentsim.graphs.graph import Graph
from agentsim.inputs.delimited import skip_title, split_rows
from agentsim.inputs.files import read_text
from agentsim.inputs.numerals import decimal_mark, number
from agentsim.network.injectors import link_number
from agentsim.support import log, units
from agentsim.support.errors import InputError, blame, count, suggest
from agentsim.support.names import fold
from agentsim.support.types import Tables

FIBRE_KM_PER_SECOND = 204_000
EARTH_RADIUS_KM = 6371

Table = dict[int, tuple[list[int], list[float], list[float]]]
"""As `injectors.table` takes it."""


def from_graph(graph: Graph, fallback: str | None) -> Table:
    delays, losses = {}, {}
    for a, b in graph.edges.tolist():
        about = graph.links.get((a, b), {})
        with blame(f"{graph.name}, the link from {graph.labels[a]} to {graph.labels[b]}"):
            losses[a, b] = units.share(about.get("packet_loss", 0))
            if "latency" in about:
                delays[a, b] = units.seconds(about["latency"])
            elif (km := _length(graph, a, b, about)) is not None:
                delays[a, b] = km / FIBRE_KM_PER_SECOND
    if not delays and fallback is None and not any(losses.values()):
        raise InputError(
            f"{graph.name} has no latencies, distances or coordinates. Set `fallback`, or use the "
            'fault "delay".'
        )
    rest = units.seconds(fallback) if fallback else statistics.median(delays.values() or [0.0])
    if unknown := len(losses) - len(delays):
        origin = "the fallback" if fallback else "the median of the others"
        log.note(
            f"{graph.name}: {count(unknown, 'link')} without latency or coordinates get "
            f"{units.show_seconds(rest)}, {origin}."
        )
    return {
        link_number(*ends): ([0], [delays.get(edge, rest)], [loss])
        for edge, loss in losses.items()
        for ends in (edge, edge[::-1])
    }


def _length(graph: Graph, a: int, b: int, about: Tables) -> float | None:
    if "dist" in about:
        km = number(str(about["dist"]))
        if km is None or km < 0:
            raise InputError(f"dist {about['dist']!r} must be a number of kilometres.")
        return km
    if a not in graph.places or b not in graph.places:
        return None
    north_a, east_a, north_b, east_b = map(math.radians, (*graph.places[a], *graph.places[b]))
    across = math.cos(north_a) * math.cos(north_b) * math.sin((east_a - east_b) / 2) ** 2
    haversine = math.sin((north_a - north_b) / 2) ** 2 + across
    return 2 * EARTH_RADIUS_KM * math.asin(min(1, math.sqrt(haversine)))


def from_trace(path: Path, graph: Graph) -> tuple[Table, int]:
    """The table, and the last round it names. A row holds until the next for the same link."""
    with blame(path):
        rows = split_rows(read_text(path))
        skip_title(rows, path.name)
        names, unit = _trace_columns(rows.cells[0])
        rows.skip(1)
        numbered = list(zip(rows.lines, rows.cells, strict=True))
        decimal = decimal_mark(numbered, rows.delimiter, "Write it with another number of digits.")
        series: dict[int, dict[int, tuple[float, float]]] = {}
        for line, cells in numbered:
            with blame(f"line {line}"):
                if len(cells) < len(names) or any(cells[len(names) :]):
                    raise InputError(f"it has {len(cells)} cells for {len(names)} columns.")
                row = dict(zip(names, cells, strict=False))
                own = series.setdefault(_trace_link(row, graph), {})
                start = number(row["round"], decimal) if "round" in row else len(own) + 1
                if start is None or start != int(start) or not 0 <= start < 2**32 or start in own:
                    raise InputError("each row of a link needs a whole `round` of its own.")
                delay, loss = (_plain(row.get(key, ""), decimal) for key in ("delay", "loss"))
                if not unit and number(delay):
                    raise InputError("the delay has no unit. Add it, or name the column delay_ms.")
                own[int(start)] = (
                    units.seconds(delay + unit * delay[-1:].isdigit()),
                    units.share(loss),
                )
        if not series:
            raise InputError("the trace has a header but no rows.")
    table: Table = {}
    for link, own in series.items():
        starts = sorted(own)
        table[link] = starts, [own[s][0] for s in starts], [own[s][1] for s in starts]
    return table, max(1, *(starts[-1] for starts, _, _ in table.values()))


def _trace_columns(header: list[str]) -> tuple[list[str], str]:
    names, unit = [], ""
    known = ["round", "sender", "receiver", "loss", "delay", "delay_ms"]
    while header and not header[-1]:
        header = header[:-1]
    for name in map(fold, header):
        if timed := re.fullmatch(r"(?:delay|latency)[ _(\[]*(s|ms|us|)[)\]]?", name):
            name, unit = "delay", timed[1]
        name = {"dropped": "loss", "lost": "loss", "packet_loss": "loss"}.get(name, name)
        if name and name not in known:
            log.warn(f"The trace's column {name!r} is not used. {suggest(name, known)}")
        names.append(name)
    if not {"loss", "delay"} & set(names):
        raise InputError("a trace needs a column `loss`, `delay` or `delay_ms`.")
    return names, unit


def _trace_link(row: dict[str, str], graph: Graph) -> int:
    ends = [row.get("sender", ""), row.get("receiver", "")]
    if not any(ends):
        return -1
    indices = (re.fullmatch(r"(\d+)(?:[.,]0*)?", end) for end in ends)
    sender, receiver = (
        graph.agent(int(k[1]) if k else end) for k, end in zip(indices, ends, strict=True)
    )
    if receiver not in graph.neighbours[sender]:
        raise InputError(f"the graph has no link from {ends[0]} to {ends[1]}.")
    return link_number(sender, receiver)


def _plain(cell: str, decimal: str) -> str:
    value = number(cell, decimal)
    words = {"": "0", "false": "0", "no": "0", "true": "1", "yes": "1"}
    return words.get(fold(cell), cell.replace(decimal, ".")) if value is None else repr(value)
