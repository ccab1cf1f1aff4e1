"""A run's summary in words, for the terminal and the report."""

from agentsim.network.tally import MISHAPS
from agentsim.storage.summary import Summary, measured_round
from agentsim.support import units
from agentsim.support.errors import count


def describe(summary: Summary) -> list[tuple[str, str]]:
    """A few labelled lines."""
    s, messages = summary, summary["messages"]
    fates = [
        f"{messages[k]:,} {k}" for k in ("sent", *MISHAPS, "missing", "refused") if messages.get(k)
    ]
    network = f"{s['graph']}: {count(s['agents'], 'agent')}, {count(s['edges'], 'edge')}"
    clock = f"{units.show_seconds(s['virtual_seconds'])} virtual, " * (s["clock"] == "virtual")
    earlier = f" in round {measured_round(s):,}" * (measured_round(s) < s["rounds"])
    error = f"{s['msd_db']:.1f} dB mean square deviation{earlier}, from {s['start_msd_db']:.1f} dB"
    lines = [
        ("status", f"{s['status']} after {count(s['rounds'], 'round')}"),
        ("error", error),
        ("network", network + f"; {len(s['departed']):,} left" * bool(s["departed"])),
        ("mixing", f"{s['rule']}, tau {s['tau']}, epsilon {show_epsilon(s['epsilon'])}"),
        ("algorithm", f"{s['algorithm']}, step {s['step']:g}, {s['on_loss']}"),
        ("messages", f"{', '.join(fates) or 'none'}; {units.show_bytes(s['bytes_sent'])}"),
        ("time", f"{clock}{units.show_seconds(s['wall_seconds'])} real ({s['engine']})"),
    ]
    if test := s["test"]:
        accuracy = f", accuracy {test['accuracy']:.1%}" if "accuracy" in test else ""
        loss = "not finite" if test["loss"] is None else f"{test['loss']:.4g}"
        lines.insert(2, ("held out", f"loss {loss}{accuracy} on {count(test['rows'], 'row')}"))
    return lines


def show_epsilon(epsilon: float | None) -> str:
    return "not finite" if epsilon is None else f"{round(epsilon, 13):.4g}"
