"""The questions before round 1, from the sites' columns to their curvature."""

from typing import NamedTuple, TypeVar

from agentsim.inputs.data import layout as layouts
from agentsim.inputs.data.keys import TableKeys
from agentsim.inputs.data.layout import Outline, SitesDiffer
from agentsim.inputs.data.site_rows import say_what_is_fitted
from agentsim.problem_kinds.private.messages import Facts, Question, Sites, Terms, Totals
from agentsim.problems.scaling import Scaling
from agentsim.support import log
from agentsim.support.errors import listing
from agentsim.support.packing import replace

T = TypeVar("T")


class Survey(NamedTuple):
    terms: Terms
    features: list[str]
    """Their names, before any scaling."""
    facts: list[Facts]


class SiteLeft(Exception):
    """One did not answer. The survey begins again when its seat is taken."""


def from_all(sites: Sites, question: Question, form: type[T]) -> list[T]:
    answers = sites.ask(question, form)
    if len(answers) < len(sites.names):
        raise SiteLeft
    return [answers[agent] for agent in sorted(answers)]


def survey(sites: Sites, terms: Terms, keys: TableKeys, *, standardize: bool) -> Survey:
    outlines = from_all(sites, Question("outline", terms), Outline)
    layout = layouts.common(outlines, sites.names, keys, are_private=True)
    terms = replace(terms, layout=layout)
    levels = from_all(sites, Question("levels", terms), list[list[str]])
    terms = replace(terms, layout=(layout := layouts.with_levels(layout, levels)))
    say_what_is_fitted(layout, keys)

    totals = from_all(sites, Question("totals", terms), Totals)
    features = totals[0].features
    if all(each.labels for each in totals):
        labels = {label for each in totals for label in each.labels or ()}
        terms = replace(terms, labels=sorted(labels))
    if sums := [each.sums for each in totals if each.sums]:
        scaling = Scaling.of_sums(sums, features, standardize=standardize, intercept=keys.intercept)
        terms = replace(terms, scaling=scaling)

    facts = from_all(sites, Question("facts", terms), Facts)
    if odd := [agent for agent, each in enumerate(facts) if each.form != facts[0].form]:
        names = listing(repr(sites.names[agent]) for agent in odd)
        raise SitesDiffer(
            odd,
            f"the model or the classes at {names} are not those at {sites.names[0]!r}. "
            "Check the target column there.",
        )
    for warning in dict.fromkeys(text for each in facts for text in each.warnings):
        log.warn(warning)
    if classes := facts[0].form.classes:
        log.note(f"The classes, in order, are {listing(classes, 12)}.")
    return Survey(terms, features, facts)
