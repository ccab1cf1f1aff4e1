"""What a search for faults found, in words, for the terminal and the report."""

from agentsim.support.errors import count
from agentsim.support.types import Row

_DOES = {
    "stuck": "is stuck",
    "diverged": "diverges",
    "failed": "fails",
    "slow": "is merely slow",
    "passed": "passes",
}


def facts(result: Row) -> list[tuple[str, str]]:
    goal = f"{result['target_db']:g} dB within {count(result['rounds'], 'round')}"
    lines = [("target", f"{goal}; as it is, the scenario takes {result['usual_rounds']:,}")]
    return lines + (_limit_facts(result) if "key" in result else _search_facts(result))


def table(result: Row) -> tuple[list[str], list[list[str]]]:
    if "key" in result:
        return ["trial", "converges at", "but not at", "where it", "in time at"], [
            [
                str(row["trial"]),
                _value(result, row["limit"]),
                _value(result, row["beyond"]),
                _DOES.get(row["outcome_beyond"], ""),
                _value(result, row["in_time"]),
            ]
            for row in result["trials"]
        ]
    rows = []
    for row in result["by_kind"]:
        failures = row["schedules"] - row["passed"] - row["slow"]
        alone = _failed(row["failures_alone"], row["alone"]) or "never ran alone"
        mixed = _failed(failures - row["failures_alone"], row["schedules"] - row["alone"])
        rows.append([row["kind"], alone, mixed or "-"])
    return ["fault", "alone", "with other faults"], rows


def _failed(failures: int, schedules: int) -> str:
    return f"{failures:,} of {schedules:,} failed" if schedules else ""


def _search_facts(result: Row) -> list[tuple[str, str]]:
    counted = ", ".join(f"{n:,} {name}" for name, n in result["outcomes"].items() if n)
    lines = [("schedules", f"{result['schedules']:,}: {counted}")]
    if failure := result["failure"]:
        level = f" at {failure['level_db']:.0f} dB" if failure["outcome"] == "stuck" else ""
        reason = f": {failure['message']}" if failure["message"] else ""
        does = f"the run {_DOES[failure['outcome']]}{level}{reason}"
        return [*lines, ("smallest failure", failure["description"]), ("then", does)]
    reached = result["slowest"]["reached"]
    took = f"took {count(reached, 'round')}" if reached else "was still falling when it was stopped"
    return [*lines, ("failures", f"none; the slowest run {took}")]


def _limit_facts(result: Row) -> list[tuple[str, str]]:
    good, bad = result["range"]
    low, high = result["interval"]
    key, limit = result["key"], result["limit"]
    if limit is None:
        does = _DOES[result["outcome_beyond"]]
        return [("limit", f"none: even at {key} = {_value(result, good)} it {does}")]
    if limit == bad:
        found = f"none in the range: it still converges at {key} = {_value(result, bad)}"
    else:
        found = f"{key} = {_value(result, limit)}; beyond, it {_DOES[result['outcome_beyond']]}"
    lower = "before the range" if low is None else _value(result, low)
    upper = "beyond the range" if high is None else _value(result, high)
    lines = [
        ("limit", found),
        ("96% interval", f"{lower} to {upper}, for the median of nine trials"),
    ]
    if result["in_time"] is not None and result["in_time"] != limit:
        lines.append(
            ("in time", f"up to {_value(result, result['in_time'])}; then it is merely slow")
        )
    return lines


def _value(result: Row, number: float | None) -> str:
    return "" if number is None else f"{number:.3g}{result['unit']}"
