"""One of sixteen agents grows slower. The others wait, set a deadline, or keep their own clocks."""

import agentsim

scenario = {
    "rounds": 5000,
    "stop_at_db": -100,
    "topology": {"graph": "hypercube:16"},
    "mixing": {"rule": "metropolis"},
    "problem": {"batch": "full", "heterogeneity": 1.0},
    "algorithm": {"step": 0.05},
    "faults": [
        {"kind": "compute", "agents": [0]},  # the straggler's extra time is varied below
        {"kind": "compute", "time": "1s", "jitter": "200ms"},
        {"kind": "delay", "time": "50ms", "distribution": "exponential"},
    ],
}
ways = {
    "waiting": {},
    "a deadline": {"network.deadline": "600ms"},
    "own clocks": {"network.sync": False, "network.tick": "2s"},
}
slowness = {"faults.0.time": ["0s", "1s", "3s", "7s", "15s"]}
study = agentsim.sweep(scenario, slowness, settings=ways, trials=4, target_db=-100)
figure = study.plot("seconds_to_target", x="faults.0.time", scale="log")
figure.axes[0].set_xlabel("the straggler's extra time for a gradient")
figure.savefig("stragglers.png")
