"""Graphs in delimited text: a list of edges, or an adjacency matrix."""

import re

import numpy as np

from agentsim.inputs.delimited import Rows, skip_title, split_rows
from agentsim.inputs.graphs.assemble import Edge, Parsed
from agentsim.inputs.graphs.matrices import from_matrix
from agentsim.inputs.numerals import is_number, number
from agentsim.support import limits, log
from agentsim.support.errors import InputError
from agentsim.support.names import fold

_SOURCE = re.compile(r"(source|src|from|start|origin|tail)[ _.]?(node)?[ _.]?n?(id|name)?")
_TARGET = re.compile(r"(target|dst|dest|destination|to|end|head)[ _.]?(node)?[ _.]?n?(id|name)?")
_NUMBERED = re.compile(r"(node|agent|vertex|id|v|site|city|host|router)[ _]?(1|a)")
_DECIMAL_COMMA = re.compile(r"^(\d+),(?=\d)")
_LINK_VALUE = re.compile(r"""['"](latency|packet_loss|dist)['"]:\s*['"]?([^,'"}]+)""")


def parse(text: str, name: str, layout: str) -> Parsed:
    limits.check(text.count("\n"), 3 * limits.EDGES, "lines")
    # networkx ends each line with a dict of attributes, whose commas are no delimiter.
    text = re.sub(r"(?m)(?<=[ \t,;])\{.*\}[ \t]*$", _flatten, text)
    text = re.sub(r"(?m)(?<=\S)[ \t]+# .*$", "", text)
    text = re.sub(r"(?m)^(\S+) +(?:->|--|<->) +", r"\1 ", text)
    rows = split_rows(text)
    if all(row[0].endswith(":") for row in rows.cells):
        raise InputError("adjacency lists are not read. Write one edge on each line.")
    skip_title(rows, name)
    if layout != "edges":
        matrix = _as_matrix(rows)
        if matrix is None and layout == "matrix":
            raise InputError("the table is not a square matrix of numbers.")
        if matrix is not None:
            values, labels = matrix
            plainly_matrix = len(values) > 3 or (values == values.T).all()
            # Two or three edges, perhaps with weights, make a square table too.
            if (
                layout == "matrix"
                or plainly_matrix
                or labels[0] == rows.cells[-len(values)][0] != "0"
            ):
                return from_matrix(values, labels)
            if np.isin(values, (0, 1)).all() and len(values) == 3:
                raise InputError(
                    'this may be three edges or a 3 x 3 matrix. Set topology.layout to "edges" '
                    'or "matrix".'
                )
    return _edges(rows, name, layout)


def _flatten(attributes: re.Match[str]) -> str:
    pairs = _LINK_VALUE.findall(attributes[0])
    return "{" + "&".join(f"{key}={value.replace(' ', '')}" for key, value in pairs) + "}"


def _as_matrix(rows: Rows) -> tuple[np.ndarray, list[str]] | None:
    """The table as a square matrix, bare or with names along its top, or its top and side."""
    first, *rest = rows.cells
    if rest and not any(row[-1] for row in rows.cells):
        first, *rest = (row[:-1] for row in rows.cells)
    names = first[len(first) - len(rest) :] if len(first) in (len(rest), len(rest) + 1) else []
    shapes = []
    # Any symmetric matrix has its first row down its side as well; names do not start at a number.
    bare = len(first) > len(names) and all(map(is_number, first))
    if names and not bare and [row[0] for row in rest] == names:
        shapes.append(([row[1:] for row in rest], names))
    if len(first) == len(rest) and (len(first) > 3 or not _is_header(first, rest)):
        counted = first in ([str(k + start) for k in range(len(first))] for start in (0, 1))
        if (counted and len(first) > 3) or not any(map(is_number, first)):
            shapes.append((rest, first))
    shapes.append(([first, *rest], [str(k) for k in range(len(first))]))
    for body, labels in shapes:
        if all(len(row) == len(body) for row in body):
            values = [[number((cell or "0").replace(",", ".")) for cell in row] for row in body]
            if not any(None in row for row in values):
                return np.array(values), labels
    return None


def _is_header(first: list[str], rest: list[list[str]]) -> bool:
    names = [fold(cell.lstrip("#% ")) for cell in first]
    if len(names) < 2:
        return False
    if any(map(_SOURCE.fullmatch, names)) and any(map(_TARGET.fullmatch, names)):
        return True
    used = {fold(cell) for row in rest for cell in row[:2]}
    if used.intersection(names[:2]):
        return False
    if names[:2] in (["u", "v"], ["i", "j"], ["a", "b"], ["x", "y"]) and len(rest) > 1:
        return True
    return bool(_NUMBERED.fullmatch(names[0])) or any(
        name
        and not is_number(name)
        and rest
        and all(is_number("".join(r[j : j + 1])) for r in rest)
        for j, name in enumerate(names)
    )


def _edges(rows: Rows, name: str, layout: str) -> Parsed:
    source, target, columns = 0, 1, []
    if _is_header(rows.cells[0], rows.cells[1:]):
        columns = [fold(cell.lstrip("#% ")) for cell in rows.cells[0]]
        start = int(columns[0] == "" and len(columns) > 2)  # a data frame's row numbers
        source = next((j for j, c in enumerate(columns) if _SOURCE.fullmatch(c)), start)
        target = next((j for j, c in enumerate(columns) if _TARGET.fullmatch(c)), start + 1)
        if not {"source", "target"} <= set(columns):
            log.note(f"{name}: line {rows.lines[0]} is read as a header.")
        rows.skip(1)
    edges: list[Edge] = []
    for line, row in zip(rows.lines, rows.cells, strict=True):
        if len(row) <= max(source, target) or not row[source] or not row[target]:
            raise InputError(f"line {line}: an edge needs two nodes, but {row[0]!r} stands alone.")
        cells = (_DECIMAL_COMMA.sub(r"\1.", c) if rows.delimiter != "," else c for c in row)
        about = dict(zip(columns, cells, strict=False))
        if row[-1].startswith("{"):
            about.update(re.findall(r"(\w+)=([^&}]+)", row[-1]))
        elif not columns and layout == "auto" and _has_more_nodes(row, rows.delimiter):
            raise InputError(
                f"line {line} has {len(row)} fields: neither an edge nor a row of a square "
                'matrix. Put names with spaces in quotes, or set topology.layout = "edges" to '
                "read the first two fields of each line."
            )
        edges.append((_node(row[source]), _node(row[target]), about))
    if not edges:
        raise InputError("the file lists no edges.")
    if not columns and any(len(r) > 2 and r[2] and r[2][0] != "{" for r in rows.cells):
        log.note(f"{name}: each line is one edge; what follows its two nodes is not used.")
    spellings: dict[str, str] = {}
    for node in dict.fromkeys(str(end) for a, b, _ in edges for end in (a, b)):
        if (other := spellings.setdefault(fold(node), node)) != node:
            log.warn(f"{name}: {other!r} and {node!r} are two nodes. If not, spell them alike.")
            break
    return {}, edges


def _has_more_nodes(row: list[str], delimiter: str) -> bool:
    """An edge may carry a weight and a time; more, or a word, hints at another format."""
    extra = [cell for cell in row[2:] if cell]
    return len(extra) > 2 or (delimiter == " " and not all(map(is_number, extra)))


def _node(cell: str) -> str:
    """`3`, `3.0` and numpy.savetxt's `3.000e+00` are one node."""
    if re.fullmatch(r"\d+\.0+|\d\.\d+e\+\d\d", cell) and float(cell).is_integer():
        return str(int(float(cell)))
    return cell
