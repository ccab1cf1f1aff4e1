"""`design` and `analyze`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import click

import agentsim
from agentsim.cli import options, output
from agentsim.support.errors import InputError, count
from agentsim.support.types import Keyword, Own

if TYPE_CHECKING:
    from agentsim.studies.analyze import Analysis, Stability
    from agentsim.studies.forecast import SteadyState, Target
    from agentsim.studies.lengths import ByRate, ByTarget, Facts


def _target(text: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return click.option("--target-db", type=float, metavar="DB", help=text)


@click.command()
@click.argument("graph")
@click.option(
    "--rule",
    metavar="RULE",
    help="learned, decentralized, exact, base, metropolis, spectral, fdla, one-peer-exponential or "
    "hyper-cuboid. By default exact where that is known and no option of learning is given, and "
    "else learned.",
)
@click.option("--tau", metavar="N|auto", help="The length; auto compares several.")
@click.option("--objective", type=click.Choice(["rate", "epsilon"]), help="By default rate.")
@click.option("--nonnegative", is_flag=True, help="Learn no negative weights.")
@click.option("--perturb", type=float, metavar="EPSILON", help="Spoil it to this epsilon.")
@click.option("--degree", type=int, metavar="N", help="For base: the most partners in a round.")
@_target("With --tau auto: compare by the rounds to this error.")
@click.option("--seed", type=int, default=0, help="For learning and for random graphs.")
@click.option("--largest-component", is_flag=True, help="Accept a disconnected graph.")
@click.option(
    "--set",
    "sets",
    multiple=True,
    metavar="KEY=VALUE",
    help="A scenario's key. For a graph, one of [topology].",
)
@click.option("--out", type=options.PATH, metavar="FILE.npz", help="Save the sequence.")
@click.option("--overwrite", is_flag=True, help="Replace the file if it exists.")
@options.as_json
@options.logging
def design(
    graph: str,
    rule: str | None,
    tau: str | None,
    perturb: float | None,
    degree: int | None,
    sets: tuple[str, ...],
    out: Path | None,
    overwrite: bool,
    as_json: bool,
    **learning: Keyword,
) -> None:
    """Make a mixing sequence for GRAPH: a family, a topology, a file or a scenario."""
    from agentsim.storage.places import check_writable
    from agentsim.studies.design import check_free_length, is_scenario
    from agentsim.studies.lengths import facts

    if tau not in (None, "auto") and not tau.isdecimal():
        raise InputError(f"--tau {tau}: give a whole number, or auto.")
    if out:
        if out.is_dir() or (out.exists() and not overwrite):
            raise InputError(f"{out} exists already. Choose another name, or pass --overwrite.")
        check_writable(out.parent)
    learning["overrides"] = options.overrides(sets)
    for key in learning["overrides"]:
        if not (key.startswith("topology.") or is_scenario(graph)):
            raise InputError(
                f"--set {key}: for a graph, design takes only keys such as topology.layout."
            )
    rows: list[Own] = []
    if tau == "auto":
        check_free_length(rule, perturb, degree)
        rows = agentsim.compare_lengths(graph, **learning)
        (sequence,) = (row["sequence"] for row in rows if row["recommended"])
    else:
        length = None if tau is None else int(tau)
        sequence = agentsim.design(
            graph, rule, tau=length, perturb=perturb, degree=degree, **learning
        )
    if out:
        sequence.save(out)
    about = facts(sequence)
    if as_json:
        lengths = [{key: v for key, v in row.items() if key != "sequence"} for row in rows]
        output.show_json({**about, "lengths": lengths} if rows else about)
        return
    if rows:
        (_show_arrivals if "rounds" in rows[0] else _show_lengths)(rows)
    lines = [*_sequence_lines(about), ("messages", f"{about['messages_per_round']:g} per round")]
    if sequence.learning:
        lines.append(("learning", sequence.learning.in_words()))
    output.show_table(lines + [("saved", f'{out}; use it as mixing.file = "{out}"')] * bool(out))


@click.command()
@options.scenario
@options.sets
@_target("Find the step that reaches this error soonest.")
@options.as_json
@options.logging
def analyze(
    scenario: Path | None,
    sets: tuple[str, ...],
    target_db: float | None,
    as_json: bool,
    progress: bool,
) -> None:
    """Say what will happen, before a run."""
    found = agentsim.analyze(
        scenario, options.overrides(sets), target_db=target_db, progress=progress
    )
    if as_json:
        output.show_json(found)
        return
    size = f"{count(found['agents'], 'agent')}, {count(found['edges'], 'edge')}"
    output.show_table(
        [
            ("network", f"{found['graph']}: {size}"),
            *_sequence_lines(found),
            ("problem", ", ".join(f"{k} {value:.4g}" for k, value in found["problem"].items())),
            ("algorithm", f"{found['algorithm']}, step {found['step']:g}"),
            *_block("Theorem 1", _theorem_lines(found)),
            *_block("stability", _stability_lines(found["stability"], found["step"])),
            *_block("steady state", _steady_lines(found["steady_state"])),
            *_block("target", _target_lines(found["target"])),
        ]
    )


def _block(name: str, lines: list[str]) -> list[tuple[str, str]]:
    return [("" if number else name, line) for number, line in enumerate(lines)]


def _sequence_lines(about: "Facts | Analysis") -> list[tuple[str, str]]:
    from agentsim.reports.summary_text import show_epsilon

    parts = about["assumption_3"].items()
    met = [f"{name.replace('_', ' ')}: {'yes' if holds else 'NO'}" for name, holds in parts]
    return [
        (
            "mixing",
            f"{about['rule']}, tau {about['tau']}, epsilon {show_epsilon(about['epsilon'])}",
        ),
        ("Assumption 3", "; ".join(met)),
    ]


def _theorem_lines(found: "Analysis") -> list[str]:
    theorem = found["theorem_1"]
    if not theorem["in_range"]:
        return [f"out of range: {'; '.join(theorem['unmet'])}. Runs may converge all the same."]
    within = "within" if theorem["step_within_limit"] else "above"
    return [
        "order bounds, not predictions",
        f"step limit {theorem['step_limit']:.3g} (the step is {within} it)",
        f"rate {theorem['rate_per_period']:.6g} per period",
        "steady-state terms " + " + ".join(f"{t:.3g}" for t in theorem["steady_state_terms"] or ()),
    ]


def _stability_lines(stability: "Stability | None", step: float) -> list[str]:
    if stability is None:
        return ["unknown: the algorithm is not linear, changes by round, or sets `advance`"]
    limit, rounds = stability["largest_stable_step"], stability["rounds_per_10_db"]
    basis = "from the transition matrix" if stability["exact"] else "a cautious estimate"
    verdict = "DIVERGES" if stability["exact"] else "may diverge"
    lines = [
        f"with full gradients and perfect links, {basis}",
        f"largest stable step {limit:.3g}" + f"; step {step:g} {verdict}" * (step > limit),
    ]
    if stability["rate"] is not None:
        speed = f": 10 dB in {rounds:,.1f} rounds" if rounds else ""
        lines.append(f"error factor {stability['rate']:.5g} per round{speed}")
    return lines


def _steady_lines(steady: "SteadyState") -> list[str]:
    level, limit = steady["msd_db"], steady["largest_stable_step"]
    lines = [("none: " if steady["exact"] else "not given: ") + steady["note"]]
    if level is not None:
        lines = [f"{level:.1f} dB on perfect links" + f", {steady['note']}" * bool(steady["note"])]
    if steady["swing_db"] is not None:
        centroid, consensus = (_in_db(steady[part]) for part in ("centroid_db", "consensus_db"))
        lines.append(
            f"centroid {centroid}, consensus {consensus}; swing {steady['swing_db']:.1f} dB"
        )
    return lines + [f"largest step that is stable in the mean square {limit or 0:.3g}"] * (
        limit is not None
    )


def _target_lines(target: "Target | None") -> list[str]:
    if target is None:
        return []
    wanted, note = f"{target['target_db']:g} dB", target["note"]
    if target["rounds"] is None:
        return [f"{wanted}: not given: {note}"]
    floor = f", which settles at {_in_db(target['msd_db'])}" * (target["msd_db"] is not None)
    return [
        f"{wanted} in {count(target['rounds'], 'round')}, at step {target['step']:g}{floor}",
        *[note] * bool(note),
    ]


def _in_db(level: float | None) -> str:
    return "none" if level is None else f"{level:.1f} dB"


def _show_arrivals(rows: list["ByTarget"]) -> None:
    table: list[list[object]] = [
        ["rule", "tau", "epsilon", "tau^2/(1-eps)^2", "step", "floor", "rounds", "messages", ""]
    ]
    for row in rows:
        figures = ["-"] * 4
        if row["rounds"] is not None:
            figures = [
                f"{row['best_step']:g}",
                _in_db(row["msd_db"]),
                f"{row['rounds']:,}",
                f"{row['messages']:,}",
            ]
        about = row["rule"], row["tau"], f"{row['epsilon']:.4f}", f"{row['penalty']:,.0f}"
        table.append([*about, *figures, "<- recommended" * row["recommended"]])
    output.show_table(table)
    click.echo(
        f"\nRounds and messages are those to {rows[0]['target_db']:g} dB, on perfect links, "
        "each at its best step.\n"
    )


def _show_lengths(rows: list["ByRate"]) -> None:
    table: list[list[object]] = [
        ["rule", "tau", "epsilon", "tau^2/(1-eps)^2", "messages", "step", "rate", "10 dB in", ""]
    ]
    for row in rows:
        rounds = row["rounds_per_10_db"]
        table.append(
            [
                *(row["rule"], row["tau"], f"{row['epsilon']:.4f}", f"{row['penalty']:,.0f}"),
                *(f"{row['messages_per_round']:.1f}", f"{row['best_step']:.2g}"),
                *(f"{row['rate']:.4f}", f"{rounds:.1f} rounds" if rounds else "never"),
                "<- recommended" * row["recommended"],
            ]
        )
    output.show_table(table)
    click.echo(
        "\nFor metropolis the fourth column is 1/(1-lambda)^2. Messages are per round. The rate is"
        "\nAug-DGM's error factor per round on the paper's problem, full gradients, at that step.\n"
    )
