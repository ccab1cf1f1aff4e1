"""A run's summary in words, for the terminal and the report."""

from agentsim.coordinator.scores import HELD_OUT
from agentsim.network.tally import MESSAGE_FAULTS
from agentsim.reports.titles import error_title
from agentsim.storage.summary import Summary, error_db, measured_round
from agentsim.support import units
from agentsim.support.errors import count, listing

_VERDICTS = {
    "falling": "still falling",
    "floor": "at a floor that noise or a bias explains",
    "levelled": "levelled off short of the optimum",
}


def describe(summary: Summary) -> list[tuple[str, str]]:
    """The summary as a few lines, each a label and its text."""
    lines = [("status", _status(summary)), ("error", _error(summary))]
    if verdict := summary.get("verdict"):
        lines.append(("verdict", _VERDICTS.get(verdict, verdict)))
    test = summary["test"]
    last = {
        name: value
        for name, value in summary.get("last", {}).items()
        if value is not None and not (test and name in HELD_OUT)
    }
    if last:
        lines.append(("at the end", listing(f"{name} {value:.4g}" for name, value in last.items())))
    if test:
        accuracy = f"accuracy {test['accuracy']:.1%}, " if "accuracy" in test else ""
        loss = "not finite" if test["loss"] is None else f"{test['loss']:.4g}"
        # Without an optimum, the error says less than this.
        place = 1 if summary["msd_db"] is None else len(lines)
        lines.insert(place, ("held out", f"{accuracy}loss {loss} on {count(test['rows'], 'row')}"))
    if "problem" in summary:
        lines.append(("problem", summary["problem"]))
    epsilon = show_epsilon(summary["epsilon"])
    lines += [
        ("network", _network(summary)),
        ("mixing", f"{summary['rule']}, tau {summary['tau']}, epsilon {epsilon}"),
        ("algorithm", _algorithm(summary)),
        ("messages", _messages(summary)),
    ]
    if "updates" in summary:
        lines.append(("own clocks", _own_clocks(summary)))
    if troubles := _troubles(summary):
        lines.append(("faults", "; ".join(troubles)))
    lines.append(("time", _time(summary)))
    return lines


def _status(summary: Summary) -> str:
    text = f"{summary['status']} after {count(summary['rounds'], 'round')}"
    return f"{text}, by its stopping rule" if summary.get("stopped") else text


def _network(summary: Summary) -> str:
    size = f"{count(summary['agents'], 'agent')}, {count(summary['edges'], 'edge')}"
    left = f"; {len(summary['departed']):,} left" if summary["departed"] else ""
    return f"{summary['graph']}: {size}{left}"


def _algorithm(summary: Summary) -> str:
    step = f"step {summary['step']:g}, " if summary.get("uses_step", True) else ""
    compress = f", {summary['compress']}" if summary.get("compress") else ""
    return f"{summary['algorithm']}, {step}{summary['on_loss']}{compress}"


def _messages(summary: Summary) -> str:
    counts = summary["messages"]
    kinds = ("sent", *MESSAGE_FAULTS, "missing", "refused", "unused")
    fates = [f"{counts[kind]:,} {kind}" for kind in kinds if counts.get(kind)]
    return f"{', '.join(fates) or 'none'}; {units.show_bytes(summary['bytes_sent'])}"


def _time(summary: Summary) -> str:
    real = f"{units.show_seconds(summary['wall_seconds'])} real ({summary['engine']})"
    if summary["clock"] == "virtual":
        return f"{units.show_seconds(summary['virtual_seconds'])} virtual, {real}"
    return real


def _own_clocks(summary: Summary) -> str:
    fewest, most = min(summary["updates"]), max(summary["updates"])
    text = count(most, "update") if fewest == most else f"{fewest:,} to {most:,} updates"
    if not (ages := [age for age in summary["mean_age"] if age is not None]):
        return f"{text} an agent"
    return (
        f"{text} an agent, with vectors {units.show_seconds(sum(ages) / len(ages))} old on average"
    )


def _troubles(summary: Summary) -> list[str]:
    found = []
    if spells := summary.get("links_given_up"):
        still = sum(spell["until"] is None for spell in spells)
        found.append(f"links given up {count(len(spells), 'time')}, {still:,} still at the end")
    if idle := [rounds for rounds in summary.get("sat_out", []) if rounds]:
        found.append(f"{count(len(idle), 'agent')} sat out up to {count(max(idle), 'round')}")
    if liars := summary.get("liars"):
        found.append(f"{count(len(liars), 'liar')}, not counted in the error")
    return found


def _error(summary: Summary) -> str:
    known = summary["msd_db"] is not None
    round = measured_round(summary)
    what = error_title(known)
    start = summary["start_msd_db"] if known else summary["start_stationarity_db"]
    earlier = f" in round {round:,}" if round < summary["rounds"] else ""
    return f"{error_db(summary):.1f} dB {what}{earlier}, from {start:.1f} dB"


def show_epsilon(epsilon: float | None) -> str:
    return "not finite" if epsilon is None else f"{round(epsilon, 13):.4g}"
