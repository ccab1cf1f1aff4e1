"""From the `[mixing]` section to a sequence."""

from agentsim.graphs.graph import Graph
from agentsim.inputs.sequences import given_sequence
from agentsim.mixing import rules
from agentsim.mixing.fit import check_fits
from agentsim.mixing.perturb import perturb
from agentsim.mixing.sequence import MixingSequence
from agentsim.scenario.settings import Mixing
from agentsim.support.errors import blame
from agentsim.support.types import Progress

LEARNED_KEYS = ("tau", "objective", "nonnegative")


def resolve_mixing(section: Mixing, graph: Graph) -> Mixing:
    """The section with `auto` and the default tau decided."""
    if section.file is not None:
        return section
    rule, tau = section.rule, section.tau
    if rule == "auto":
        rule = "learned" if tau else rules.choose_rule(graph)
    if rule == "learned" and not tau:
        from agentsim.mixing.learned import default_tau

        with blame("mixing.rule"):
            tau = default_tau(graph)
    return section.model_copy(update={"rule": rule, "tau": tau})


def build_sequence(section: Mixing, graph: Graph, seed: int, progress: Progress) -> MixingSequence:
    """`section` must be resolved."""
    if section.file is not None:
        with blame(section.file if isinstance(section.file, str) else "mixing.file"):
            sequence = given_sequence(section.file, graph.labels)
            check_fits(sequence, graph)
    elif section.rule == "learned":
        from agentsim.mixing.learned import learn

        assert section.tau
        with blame("mixing.rule"):
            sequence = learn(
                graph,
                section.tau,
                section.objective,
                nonnegative=section.nonnegative,
                seed=seed,
                progress=progress,
            )
    else:
        with blame("mixing.rule"):
            sequence = rules.RULES[section.rule](graph)
    if section.perturb is not None:
        with blame("mixing.perturb"):
            sequence = perturb(sequence, section.perturb, seed)
    rules.warn_of_assumptions(sequence)
    return sequence
