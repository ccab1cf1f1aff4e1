"""A sweep's settings and results, in words and as a table."""

from collections.abc import Callable

from agentsim.coordinator.scores import is_maximised
from agentsim.reports.titles import error_title, title_of, value_title
from agentsim.storage.sweep_data import COSTS, SweepData
from agentsim.support import units
from agentsim.support.errors import listing
from agentsim.support.types import Row

MOST_FURTHER = 6


def varied(sweep: SweepData) -> list[str]:
    return [key for key, values in sweep.vary.items() if len(values) > 1]


def tuned_keys(sweep: SweepData) -> list[str]:
    return list(dict.fromkeys(key for values in sweep.tuned for key in values))


def groups(settings: list[Row], keys: list[str]) -> dict[str, list[Row]]:
    """The settings that have the same values of these keys."""
    found: dict[str, list[Row]] = {}
    for row in settings:
        found.setdefault(", ".join(str(row[key]) for key in keys), []).append(row)
    return found


def further(sweep: SweepData) -> list[str]:
    """The names of the extra metrics that the problem or the user's observer added."""
    names = dict.fromkeys(name for curve in sweep.curves for name in curve)
    found = [name for name in names if name not in ("round", "msd_db", "margin_db", *COSTS)]
    return sorted(
        found, key=lambda name: (name != sweep.rows[0].get("score"), name != "test_accuracy")
    )


def knows_optimum(sweep: SweepData) -> bool:
    return all(row.get("error") != "stationarity" for row in sweep.rows)


def score_of(sweep: SweepData) -> str | None:
    """The column by which its targets were judged, if that is not the error."""
    score = sweep.rows[0].get("score")
    return score if isinstance(score, str) and score in further(sweep) else None


def leading(sweep: SweepData) -> str:
    """The curve that a report shows first."""
    if score := score_of(sweep):
        return score
    if not knows_optimum(sweep) and "test_accuracy" in further(sweep):
        return "test_accuracy"
    return "msd_db"


def name_of(setting: Row, keys: list[str]) -> str:
    return ", ".join(value_title(key, setting[key]) for key in keys)


def result_title(sweep: SweepData, column: str) -> str:
    """Of a column of `summary.csv`, without its unit if that is the decibel."""
    if column == "steady_msd_db":
        return end_title(sweep)
    if column == "rounds_to_stay":
        return f"rounds to stay at {target_title(sweep)}"
    return title_of(column).replace("to target", f"to reach {target_title(sweep)}")


def target_title(sweep: SweepData) -> str:
    score, level = score_of(sweep), 10 ** (sweep.target_db / 10)
    if score is None:
        return f"{sweep.target_db:g} dB"
    return f"{title_of(score)} {1 - level if is_maximised(score) else level:.3g}"


def end_title(sweep: SweepData) -> str:
    """What `steady_msd_db` is in this sweep."""
    error = "error" if knows_optimum(sweep) else error_title(known=False)
    done = [row for row in sweep.rows if row["status"] == "done"]
    if all(row["steady_msd_db"] == row["final_msd_db"] and _is_last(row) for row in done):
        return f"last {error}"
    if any(row.get("stopped") for row in done):
        return f"{error}, last fifth or at the stop"
    is_steady = knows_optimum(sweep) and not any(map(unsettled, sweep.settings))
    return "steady error" if is_steady else f"{error}, mean of last fifth"


def unsettled(row: Row) -> str:
    """A phrase that says why a setting's error had not levelled off; empty if it had."""
    if row["settled"] or not row["done"]:
        return ""
    return ", stopped" if row["stopped"] else ", still falling"


def shortfall(row: Row) -> str:
    """A phrase such as " (2 diverged)" for a setting's unfinished trials; empty if it has none."""
    missing = [f"{row[status]} {status}" for status in ("diverged", "failed") if row[status]]
    return f" ({', '.join(missing)})" if missing else ""


def facts(sweep: SweepData) -> list[tuple[str, str]]:
    """What was run. Where the settings differ, each way is listed."""
    ways = {name: dict.fromkeys(each[name] for each in sweep._about) for name in sweep._about[0]}
    return [
        (name, " | ".join(each) if len(each) <= 6 else listing(each, 4))
        for name, each in ways.items()
    ]


def table(sweep: SweepData, *, intervals: bool = False) -> tuple[list[str], list[list[str]]]:
    """A header and rows of text, for the report and the terminal."""
    keys = [*sweep.vary, *(key for key in tuned_keys(sweep) if key != "algorithm.step")]
    more = further(sweep)[:MOST_FURTHER]
    first = [name for name in more if name == leading(sweep)]
    more = [name for name in more if name not in first]
    costs: list[tuple[str, str, Callable[[float], str]]] = [
        ("rounds", "rounds_to_target", "{:,.0f}".format),
        ("stays", "rounds_to_stay", "{:,.0f}".format),
    ]
    if any(row["seconds_to_target"] for row in sweep.settings):
        costs.append(("time", "seconds_to_target", units.show_seconds))
    costs.append(("sent", "bytes_to_target", units.show_bytes))
    header = [*keys, "step", "done", *first, f"{end_title(sweep)} (dB)"]
    header += [f"reach {target_title(sweep)}", *(title for title, _, _ in costs), *more]
    rows = [
        [
            *("-" if row[key] is None else str(row[key]) for key in keys),
            "-" if row["step"] is None else f"{row['step']:g}",
            f"{row['done']}/{row['trials']}{shortfall(row)}",
            *(_number(row[name]) for name in first),
            _steady(row),
            f"{row['reached_target']}/{row['trials']}",
            *(_cost(row, name, show, intervals) for _, name, show in costs),
            *(_number(row[name]) for name in more),
        ]
        for row in sweep.settings
    ]
    return header, rows


def _is_last(trial: Row) -> bool:
    """Whether its `steady_msd_db` is that of one round. A flat curve's mean can equal that too."""
    return bool(trial.get("stopped") or trial.get("error") == "stationarity")


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.4g}"


def _steady(row: Row) -> str:
    level, margin = row["steady_msd_db"], row["steady_margin_db"]
    if level is None:
        return "-"
    return f"{level:.1f}" + (f" +/- {margin:.1f}" if margin else "") + unsettled(row)


def _cost(row: Row, name: str, show: Callable[[float], str], with_interval: bool) -> str:
    if row[name] is None:
        return "never" if row["reached_target"] <= row["trials"] / 2 else "-"
    low, high = row[f"{name}_low"], row[f"{name}_high"]
    if not with_interval or low == high:
        return show(row[name])
    return f"{show(row[name])}\n({show(low)} to {'never' if high is None else show(high)})"
