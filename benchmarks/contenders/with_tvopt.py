"""tvopt's Aug-DGM, or another of its methods. It keeps no metrics."""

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
problem = {"f": cost, "network": network}
if l1 := SETTINGS.get("l1"):
    problem["g"] = costs.SeparableCost([costs.Norm_1(offsets.shape[1], l1) for _ in links])
method = getattr(distributed_solvers, SETTINGS.get("method", "aug_dgm"))
arguments = SETTINGS.get("arguments") or {"step": SETTINGS["step"]}
began = time.perf_counter()
models = method(problem, **arguments, num_iter=SETTINGS["rounds"])
models = models[0] if isinstance(models, tuple) else models
answer(time.perf_counter() - began, models[:, 0].T)
