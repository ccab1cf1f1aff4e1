"""Least squares whose weights must be shares of one, while a fifth of the messages are lost."""

import agentsim

scenario = {
    "rounds": 400,
    "topology": {"graph": "hypercube:16"},
    "mixing": {"rule": "metropolis"},
    "problem": {"constraint": {"simplex": 1}, "batch": "full", "heterogeneity": 1.0},
    "algorithm": {"step": 0.1},
    "faults": [{"kind": "drop", "rate": 0.2}],
}
methods = {
    "Aug-DGM, running sums": {},
    "Aug-DGM, naive": {"algorithm.on_loss": "self"},
    "PG-EXTRA": {"algorithm.name": "extra"},
    "projected diffusion": {"algorithm.name": "atc-diffusion"},
    "centralized": {"algorithm.name": "centralized"},
}
study = agentsim.sweep(scenario, settings=methods, trials=8)
study.plot().savefig("constrained.png")
