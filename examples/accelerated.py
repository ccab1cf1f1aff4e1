"""On a badly conditioned problem, Mudag saves gradients, and pays for that in exchanges."""

import matplotlib.pyplot as plt
import numpy as np

import agentsim

random = np.random.default_rng(0)
rows = random.normal(size=(16, 100, 10)) * np.geomspace(1, 0.05, 10)
scenario = {
    "rounds": 5000,
    "stop_at_db": -100,
    "topology": {"graph": "ring:16"},
    "mixing": {"rule": "metropolis"},
    "problem": {"data": (rows, rows.sum(axis=2) + random.normal(size=(16, 100))), "batch": "full"},
}
mudag = {"algorithm.options.momentum": [0.8, 0.9], "algorithm.options.exchanges": [10, 20]}
methods = {
    "Mudag": {"algorithm.name": "mudag", "algorithm.step": 0.8, "tune": mudag},
    "NIDS": {"algorithm.name": "nids"},
    "Aug-DGM": {},
}
steps = {"algorithm.step": [0.2, 0.4, 0.8, 1.2, 2.4]}
study = agentsim.sweep(
    scenario, settings=methods, tune=steps, trials=1, tune_trials=1, target_db=-90
)

figure, panels = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for axes, x in zip(panels, ["gradients", "exchanges"], strict=True):
    study.plot(x=x, scale="log", ax=axes)
figure.savefig("accelerated.png")
