"""A sequence for a graph or a scenario, and the choice of its length."""

import os
from collections.abc import Mapping
from pathlib import Path

from agentsim.assembly.build import build, build_graph
from agentsim.assembly.sequences import build_sequence, resolve_mixing
from agentsim.mixing.exact import exact_tau
from agentsim.mixing.sequence import MixingSequence
from agentsim.planning import lengths
from agentsim.planning.forecast import Forecast
from agentsim.runs.progress import shown
from agentsim.scenario.load import blame_source, load
from agentsim.scenario.settings import MixingSection, Scenario
from agentsim.support import blas, log
from agentsim.support.errors import InputError, listing
from agentsim.support.types import Tables, UserObject


def design(
    graph: UserObject,
    rule: str | None = None,
    *,
    tau: int | str | None = None,
    objective: str | None = None,
    nonnegative: bool = False,
    perturb: float | None = None,
    degree: int | None = None,
    seed: int = 0,
    largest_component: bool = False,
    overrides: Mapping[str, UserObject] | None = None,
    target_db: float | None = None,
    progress: bool = False,
) -> MixingSequence:
    """Make a sequence of weights for a graph.

    - `graph`: as for `topology.graph`. It may also be a whole `[topology]` table, or a scenario.
    - `rule`: as for `mixing.rule`. By default the exact sequence, if that is known and nothing is
      asked of the learning. Otherwise one is learned.
    - `tau`: the length to learn. `"auto"` takes the one that `compare_lengths` recommends.
    - `objective`: `"rate"` or `"epsilon"`.
    - `nonnegative`, `perturb`, `degree`, `seed`, `largest_component`: the scenario keys.
    - `overrides`, `target_db`: for `tau="auto"` with a scenario.
    - `progress`: as for `run`.

    >>> agentsim.design("hypercube:8")
    MixingSequence(exact, 8 agents, tau 3)
    """
    if tau == "auto":
        check_free_length(rule, perturb, degree)
        rows = compare_lengths(
            graph,
            objective=objective,
            nonnegative=nonnegative,
            seed=seed,
            largest_component=largest_component,
            overrides=overrides,
            target_db=target_db,
            progress=progress,
        )
        return next(row["sequence"] for row in rows if row["recommended"])
    if target_db is not None:
        raise InputError('a target is for comparing lengths. Give a scenario, and tau "auto".')
    asked = {
        "tau": tau,
        "objective": objective,
        "nonnegative": nonnegative or None,
        "degree": degree,
    }
    mixing = asked | {"rule": rule, "perturb": perturb}
    with blas.one_thread(), shown(progress) as show:
        scenario = _scenario(graph, overrides, mixing, seed, largest_component)
        section = scenario.mixing
        built, by_rule = build_graph(scenario)
        given = [key for key, value in asked.items() if value is not None]
        if rule is None and section.rule == "auto":
            chosen = "exact" if exact_tau(built) and not (given or section.tau) else "learned"
            section = section.model_copy(update={"rule": "base" if degree else chosen})
        section = resolve_mixing(section, built)
        if unused := [key for key in given if key in section.unused_keys]:
            log.warn(f"No effect on the rule {section.rule}: {listing(unused)}.")
        return build_sequence(section, built, scenario, show, by_rule)


def compare_lengths(
    graph: UserObject,
    *,
    objective: str | None = None,
    nonnegative: bool = False,
    seed: int = 0,
    largest_component: bool = False,
    overrides: Mapping[str, UserObject] | None = None,
    target_db: float | None = None,
    progress: bool = False,
) -> list[lengths.ByRate] | list[lengths.ByTarget]:
    """Compare Metropolis weights, learned sequences and the exact one, as `--tau auto` does.

    - `graph`, `objective`, `nonnegative`, `seed`, `largest_component`: as for `design`.
    - `overrides`, `target_db`, `progress`: as for `design`.

    It returns a row for each, with its `sequence`. For a graph, `rate` is Aug-DGM's error factor
    per round at `best_step`, on the paper's problem with full gradients. For a scenario, `rounds`
    are those that its own method needs to reach `target_db`.

    >>> agentsim.compare_lengths("path:2")[0]["sequence"].agents
    2
    """
    from agentsim.mixing.learned import default_tau

    with blas.one_thread(), shown(progress) as show:
        mixing = {"objective": objective, "nonnegative": nonnegative or None}
        scenario = _scenario(graph, overrides, mixing, seed, largest_component)
        built, _ = build_graph(scenario)
        target = None
        if is_scenario(graph) or target_db is not None:
            with blame_source(graph if is_scenario(graph) else {}):
                setup = build(scenario, show, graph=built, foresee=False)
                target = lengths.target_for(Forecast(setup), target_db)
        choices: list[Tables] = [{"rule": "metropolis"}]
        choices += [
            {"rule": "learned", "tau": n} for n in (2, 3, 4, 5, 6, 8) if n <= default_tau(built) + 2
        ]
        if 0 < (exact_tau(built) or 0) <= 64:
            choices.append({"rule": "exact"})
        kept = {key: getattr(scenario.mixing, key) for key in mixing}
        sequences = (
            build_sequence(MixingSection(**kept, **c), built, scenario, show) for c in choices
        )
        if target is None:
            rates = [lengths.by_rate(each, built, seed) for each in sequences]
            lengths.recommend(rates, [row["rounds_per_10_db"] for row in rates])
            return rates
        rows = [lengths.by_target(each, setup, target, show) for each in sequences]
    if all(row["rounds"] is None for row in rows):
        raise InputError(f"no sequence was found that reaches {target:g} dB. Ask for less.")
    lengths.recommend(rows, [row["rounds"] for row in rows])
    return rows


def is_scenario(given: UserObject) -> bool:
    if isinstance(given, Mapping):
        return "graph" not in given
    return isinstance(given, str | os.PathLike) and Path(given).suffix.lower() == ".toml"


def check_free_length(rule: str | None, perturb: float | None, degree: int | None) -> None:
    if rule not in (None, "auto", "learned") or perturb is not None or degree is not None:
        raise InputError('tau "auto" compares learned sequences. Give no other rule, nor perturb.')


def _scenario(
    given: UserObject,
    overrides: Mapping[str, UserObject] | None,
    mixing: Tables,
    seed: int,
    largest: bool,
) -> Scenario:
    """Arguments that were left at their defaults leave a scenario's keys as they are."""
    keys = {f"mixing.{key}": value for key, value in mixing.items() if value is not None}
    keys |= {"mixing.file": None} if mixing.get("rule") or mixing.get("tau") else {}
    keys |= ({"seed": seed} if seed else {}) | (
        {"topology.largest_component": True} if largest else {}
    )
    if not is_scenario(given):
        given = {"topology": given if isinstance(given, dict) else {"graph": given}}
    return load(given, dict(overrides or {}) | keys)
