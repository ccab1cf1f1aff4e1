"""Which kind of problem a scenario asks for."""

from agentsim.graphs.graph import Graph
from agentsim.problem_kinds import kinds
from agentsim.problem_kinds.base import ProblemKind
from agentsim.problem_kinds.cost_list import CostListKind
from agentsim.problem_kinds.own_cost import OwnCostKind
from agentsim.problem_kinds.section import ProblemSection
from agentsim.problem_kinds.table import TableKind
from agentsim.support.registry import class_in
from agentsim.support.types import Tables, UserObject


def kind_named(name: UserObject) -> type[ProblemKind]:
    """Whatever is not a built-in name is the user's cost."""
    if isinstance(name, str) and name in kinds.ENTRIES:
        return class_in("agentsim.problem_kinds", kinds.ENTRIES[name], ProblemKind)
    return OwnCostKind


def kind_of(section: ProblemSection) -> type[ProblemKind]:
    return kind_named(section.kind) if section.costs is None else CostListKind


def table_kind_of(section: ProblemSection) -> type[TableKind]:
    kind = kind_of(section)
    assert issubclass(kind, TableKind)
    return kind


def kind_in(tables: Tables) -> type[ProblemKind]:
    """Of a scenario that has not been validated yet."""
    problem = tables.get("problem")
    given = problem if isinstance(problem, dict) else {}
    return kind_named(given.get("kind", kinds.DEFAULT))


def make_kind(section: ProblemSection, graph: Graph, seed: int) -> ProblemKind:
    return kind_of(section)(section, graph, seed)
