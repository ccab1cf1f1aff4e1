"""The default policy against random faults, over varied graphs, sequences and tracking methods.

    python scripts/stress.py [SCHEDULES]     10,000 by default

It prints a Markdown table, and ends with status 4 if any schedule fails.
"""

import itertools
import json
import sys
import time

import agentsim

NETWORKS = [
    ("hypercube:8", {"rule": "exact"}),
    ("ring:8", {"rule": "exact"}),
    ("complete:6", {"rule": "hyper-cuboid"}),
    ("complete:8", {"rule": "one-peer-exponential"}),
    ("grid:3x3", {"rule": "metropolis"}),
    ("star:6", {"rule": "metropolis"}),
    ("path:4", {"rule": "exact"}),
    ("erdos-renyi:8:0.5", {"rule": "learned", "tau": 3}),
    ("regular:8:3", {"rule": "random-matching"}),
    ("ring:5", {"rule": "directed"}),
]
METHODS = ("aug-dgm", "diging", "next", "push-pull", "gt-saga")


def scenarios():
    for seed, ((graph, mixing), name) in enumerate(itertools.product(NETWORKS, METHODS)):
        yield {
            "seed": seed,
            "rounds": 1500,
            "topology": {"graph": graph, "directed": mixing["rule"] == "directed"},
            "mixing": mixing,
            "problem": {
                "batch": "full",
                "features": 3,
                "samples": 8,
                "heterogeneity": 1.0,
                "l2": 0.3,
            },
            "algorithm": {"name": name},
            "network": {"link_timeout": 5} if seed % 4 == 3 and _two_way(mixing) else {},
        }


def _two_way(mixing):
    return mixing["rule"] not in ("directed", "one-peer-exponential")


def main(total):
    began, every, failures = time.monotonic(), list(scenarios()), 0
    print("| Graph | Rule | Method | Passed | Slow | Failures | Smallest |\n" + "|---" * 7 + "|")
    for tables in every:
        found = agentsim.stress(tables, schedules=max(1, total // len(every)), target_db=-100)
        counts, failure = found["outcomes"], found["failure"]
        cells = (
            *(tables["topology"]["graph"], tables["mixing"]["rule"], tables["algorithm"]["name"]),
            *(counts["passed"], counts["slow"], found["failures"]),
            f"{failure['outcome']}: {json.dumps(failure['faults'])}" if failure else "",
        )
        print("|", " | ".join(map(str, cells)), "|", flush=True)
        failures += found["failures"]
    print(f"\n{failures} failures, in {(time.monotonic() - began) / 60:.0f} minutes.")
    return 4 if failures else 0


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 10_000))
