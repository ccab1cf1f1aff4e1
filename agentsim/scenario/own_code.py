"""The user's code in a scenario. Every process, and a resumed run, must have the same."""

from agentsim.inputs import cost_lists
from agentsim.problem_kinds.choice import kind_of
from agentsim.problem_kinds.start_and_optimum import is_function
from agentsim.scenario.settings import Scenario
from agentsim.support import code_digest, log, plugins
from agentsim.support.code_digest import Digest
from agentsim.support.errors import blame, listing
from agentsim.support.types import UserObject

_left_by_runs: dict[tuple[str, str], str] = {}
"""For a name and the value that running gave it, as to a cache, the value that it had before."""


def parts(scenario: Scenario) -> dict[str, UserObject]:
    """The user's objects and references, by key. Of a list of costs, one of each class."""
    algorithm, costs = scenario.algorithm, scenario.problem.costs
    named = {"problem.kind": scenario.problem.kind, "algorithm.name": algorithm.name}
    named["algorithm.schedule"] = algorithm.schedule
    for key in kind_of(scenario.problem).code_options:
        if key in scenario.problem.options:
            named[f"problem.options.{key}"] = scenario.problem.options[key]
    if scenario.network.compress is not None:
        named["network.compress"] = scenario.network.compress
    if not isinstance(scenario.problem.constraint, dict | None):
        named["problem.constraint"] = scenario.problem.constraint
    if is_function(scenario.problem.optimum):
        named["problem.optimum"] = scenario.problem.optimum
    if cost_lists.is_stored(costs):
        with blame("problem.costs"):
            costs = list(dict(cost_lists.stored_parts(costs)))
    elif isinstance(costs, list):
        costs = list({type(cost): cost for cost in costs}.values())
    if isinstance(costs, list):
        named |= {f"problem.costs, class {i + 1}": cost for i, cost in enumerate(costs)}
    elif costs is not None:
        named["problem.costs"] = costs
    for number, fault in enumerate(scenario.faults):
        named |= {f"faults[{number}].{key}": getattr(fault, key) for key in fault.code_keys}
    return {key: part for key, part in named.items() if plugins.is_own(part)}


class OwnCode:
    """A scenario's parts, as the user left them."""

    def __init__(self, scenario: Scenario, *, observer: bool = False) -> None:
        """An observer counts only in a sweep: in a run, no other process has it."""
        self.named, self.found = parts(scenario), []
        if observer and scenario.observe is not None:
            self.named["observe"] = scenario.observe
        for key, part in self.named.items():
            with blame(key.removesuffix(".kind") if key.startswith("faults") else key):
                self.found.append(plugins.find(part))
        self.injectors = self._injectors()
        now = code_digest.digest(self.found)
        self.digest: Digest = {name: _left_by_runs.get((name, v), v) for name, v in now.items()}

    def note_changes(self) -> list[str]:
        """The names that the code has itself changed. They will not count as the user's doing."""
        changed = code_digest.changes(self.digest, code_digest.digest(self.found))
        for name, now in changed.items():
            _left_by_runs[name, now] = self.digest[name]
        return list(changed)

    def warn_of_changes(self) -> None:
        objects = [key for key, now in self._injectors().items() if now != self.injectors[key]]
        if changed := objects + self.note_changes():
            log.warn(
                f"Running changed {listing(changed, 3)}, which other processes and a resumed run "
                "do not share. If results depend on it, keep it in packet.memory or in the "
                "algorithm's state."
            )

    def _injectors(self) -> dict[str, str]:
        """All links of a process share one, unlike the other objects."""
        found = zip(self.named, self.found, strict=True)
        return {key: code_digest.of_value(part) for key, part in found if key.startswith("faults")}


def warn_if_imported_otherwise(scenario: Scenario) -> None:
    for key, part in parts(scenario).items():
        if isinstance(part, str) and (live := plugins.imported(part)):
            in_file, in_program = (code_digest.digest([plugins.find(p)]) for p in (part, live))
            if found := code_digest.difference(in_file, "in the file", in_program, "as imported"):
                log.warn(f"{key} names a file, which is read anew: {found}. Pass the object.")


def as_imported(scenario: Scenario) -> dict[str, UserObject]:
    """Overrides that put the program's own imports in place of the files that it names."""
    named = {
        key: part
        for key, part in parts(scenario).items()
        if isinstance(part, str) and "," not in key
    }
    return {key: live for key, part in named.items() if (live := plugins.imported(part))}
