"""Two of twelve agents attack. A trimmed mean withstands them, and plain averaging does not."""

import agentsim

scenario = {
    "rounds": 600,
    "topology": {"graph": "complete:12"},
    "mixing": {"rule": "metropolis"},
    "problem": {"batch": 8, "features": 10, "samples": 200},
    "algorithm": {"step": 0.05},
    "faults": [{"kind": "lie", "agents": [0, 1], "how": "alie", "factor": 2.0}],
}
methods = {
    "diffusion": {"algorithm.name": "atc-diffusion"},
    "trimmed mean": {"algorithm.name": "trimmed-mean", "algorithm.options.trim": 2},
    "centralized, no attack": {"algorithm.name": "centralized"},
}
attacks = {"faults.lie.how": ["alie", "dissensus"]}
study = agentsim.sweep(scenario, attacks, settings=methods, trials=4)
study.plot().savefig("trimmed_mean.png")
