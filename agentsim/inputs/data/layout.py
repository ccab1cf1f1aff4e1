"""The columns that several sites have in common, found from what each says of its own."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

from agentsim.inputs.data.features import level_identity
from agentsim.inputs.data.keys import TableKeys
from agentsim.problems.preparation import Source
from agentsim.support import log
from agentsim.support.errors import InputError, listing, plural, suggest
from agentsim.support.names import fold
from agentsim.support.packing import Record, replace


class Offered(NamedTuple):
    """A column, as one site has it."""

    name: str
    is_text: bool | None
    """None if it is empty there."""
    is_useless: bool = False
    """Whether it seems to number or name the rows."""


class Outline(Record):
    """What a site says of its file. It holds no cell."""

    form: str
    """In words, such as "a table" or "rows of 28 x 28 bytes". All sites must have the same."""
    target: Offered
    columns: list[Offered]
    names: list[str]
    """Of all its columns, ignored ones too."""
    indices: tuple[int, int] | None = None
    """In LIBSVM text, the first and the last."""
    is_sparse: bool = False


class Layout(Record):
    """How every site is to make features of its file."""

    target: Source
    columns: list[Source]
    indices: tuple[int, int] | None
    is_sparse: bool


class SitesDiffer(InputError):
    def __init__(self, sites: list[int], message: str) -> None:
        """`sites` are the odd ones out."""
        super().__init__(message)
        self.sites = sites

    def __reduce__(self) -> tuple[type[InputError], tuple[str]]:
        return InputError, (str(self),)


def common(
    outlines: list[Outline], names: Sequence[str], keys: TableKeys, *, are_private: bool
) -> Layout:
    """Its text columns have no levels yet."""
    _alike(
        [each.form for each in outlines],
        names,
        lambda odd, usual: f"has {odd}, and the others {usual}. Save all alike.",
    )
    _alike(
        [fold(each.target.name) for each in outlines],
        names,
        lambda odd, usual: (
            f"has the target {odd!r}, and the others {usual!r}. Set problem.target to its name."
        ),
    )
    known = {fold(name): name for each in outlines for name in each.names}
    for key in ("ignore", "keep", "categorical") if known else ():
        for name in getattr(keys, key):
            if isinstance(name, str) and fold(name) not in known:
                hint = suggest(name, known.values())
                raise InputError(f"problem.{key}: no site has a column named {name!r}. {hint}")
    by_name = [{fold(column.name): column for column in each.columns} for each in outlines]
    columns = []
    for key in dict.fromkeys(key for own in by_name for key in own):
        offered = [own.get(key) for own in by_name]
        if source := _column(offered, names, are_private=are_private):
            columns.append(source)
    indices = [each.indices for each in outlines if each.indices]
    return Layout(
        target=_source([each.target for each in outlines], names),
        columns=columns,
        indices=(min(i for i, _ in indices), max(i for _, i in indices)) if indices else None,
        is_sparse=any(each.is_sparse for each in outlines),
    )


def with_levels(layout: Layout, of_sites: list[list[list[str]]]) -> Layout:
    """Each site gives the levels of the target, and then of each column."""
    sources = []
    for source, *own in zip([layout.target, *layout.columns], *of_sites, strict=True):
        spelling = {level_identity(level): level for levels in reversed(own) for level in levels}
        order = sorted(spelling, key=lambda level: (isinstance(level, str), level))
        pooled = None if source.levels is None else [spelling[level] for level in order]
        sources.append(Source(source.name, pooled))
    return replace(layout, target=sources[0], columns=sources[1:])


def _column(
    offered: list[Offered | None], names: Sequence[str], *, are_private: bool
) -> Source | None:
    """None if it is left out."""
    present = [column for column in offered if column]
    name, useless = present[0].name, sum(column.is_useless for column in present)
    if all(column.is_text is None for column in present):
        log.note(f"Left out {name!r}: it is empty.")
        return None
    if 2 * useless > len(present):
        log.note(f"Left out {name!r}: it numbers or names the rows (problem.keep keeps it).")
        return None
    if len(present) < len(offered):
        is_usual = 2 * len(present) >= len(offered)
        odd = [k for k, column in enumerate(offered) if (column is None) == is_usual]
        fault = "has no column {}" if is_usual else "has a column {} that the others lack"
        raise _differ(
            odd, names, f"{fault.format(repr(name))}. Correct that, or use problem.ignore."
        )
    if are_private and (shy := [k for k, c in enumerate(present) if c.is_useless and c.is_text]):
        raise _differ(
            shy,
            names,
            f"has so many levels of {name!r} that they may name its rows, and does not send them. "
            "Name the column in problem.categorical, or in problem.ignore.",
        )
    return _source(present, names)


def _source(offered: list[Offered], names: Sequence[str]) -> Source:
    name, kinds = offered[0].name, [column.is_text for column in offered]
    usual = Counter(kind for kind in kinds if kind is not None).most_common(1)
    is_text = bool(usual and usual[0][0])
    if odd := [k for k, kind in enumerate(kinds) if kind not in (None, is_text)]:
        theirs, others = ("numbers", "text") if is_text else ("text", "numbers")
        fault = f"has {theirs} in the column {name!r}, and the others {others}"
        raise _differ(odd, names, f"{fault}. Correct that, or use problem.categorical.")
    return Source(name, [] if is_text else None)


def _alike(values: Sequence[Hashable], names: Sequence[str], fault: Callable[..., str]) -> None:
    usual = Counter(values).most_common(1)[0][0]
    if odd := [k for k, value in enumerate(values) if value != usual]:
        raise _differ(odd, names, fault(values[odd[0]], usual))


def _differ(odd: list[int], names: Sequence[str], fault: str) -> SitesDiffer:
    whom = f"{plural('site', len(odd))} {listing(repr(names[k]) for k in odd)}"
    return SitesDiffer(
        odd, f"the {whom} {fault}" if len(odd) == 1 else f"each of the {whom} {fault}"
    )
