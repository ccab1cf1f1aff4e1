"""tvopt's Aug-DGM. It keeps no metrics."""

import time

import numpy as np
from common import SETTINGS, answer, quadratics, ring
from tvopt import costs, distributed_solvers, networks

hessians, offsets = quadratics()
links = ring(len(hessians))
weights = (links + np.eye(len(links))) / 3
if SETTINGS.get("loss"):
    networks.ran = np.random.default_rng(0)
    network = networks.LossyNetwork(links, SETTINGS["loss"], weights)
else:
    network = networks.Network(links, weights)
cost = costs.SeparableCost([costs.Quadratic(*each) for each in zip(hessians, offsets, strict=True)])
began = time.perf_counter()
models = distributed_solvers.aug_dgm(
    {"f": cost, "network": network}, SETTINGS["step"], 0, SETTINGS["rounds"]
)
answer(time.perf_counter() - began, models[:, 0].T)
