"""CHOCO-SGD's suboptimality against bits, and what message loss does to it."""

import matplotlib.pyplot as plt

import agentsim

scenario = {
    "rounds": 3000,
    "score": "suboptimality",
    "topology": {"graph": "ring:9"},
    "mixing": {"rule": "metropolis"},
    "problem": {"kind": "logistic", "features": 100, "samples": 60, "l2": 0.05},
    "algorithm": {"name": "choco-sgd", "step": 0.05, "schedule": "inverse"},
}
compressors = {
    "no compression": {"algorithm.name": "atc-diffusion"},
    "QSGD, 4 bits": {"network.compress": "qsgd:4", "mixing.damping": 0.4},
    "top 5%": {"network.compress": "top:5%", "mixing.damping": 0.1},
    "random 5%": {"network.compress": "rand:5%", "mixing.damping": 0.03},
}
by_bits = agentsim.sweep(scenario, settings=compressors, trials=2)

lossy = compressors["top 5%"] | {"faults.drop.rate": 0.01}
methods = {"CHOCO-SGD": {}, "diffusion, acknowledged": {"algorithm.name": "atc-diffusion"}}
under_loss = agentsim.sweep(scenario, settings=methods, overrides=lossy, trials=2)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
by_bits.plot(x="bits", ax=left)
left.set(xscale="log", title="perfect links")
under_loss.plot(ax=right)
right.set(title="top 5%, with 1% of the messages lost")
figure.savefig("choco.png")
