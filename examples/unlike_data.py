"""A neural network learns Fashion-MNIST on a ring whose agents each see few of the classes."""

from torch import nn

import agentsim


def perceptron():
    return nn.Sequential(nn.Flatten(), nn.Linear(784, 32), nn.ReLU(), nn.Linear(32, 10))


scenario = {
    "rounds": 1000,
    "metrics_every": 100,
    "score": "test_accuracy",
    "topology": {"graph": "ring:16"},
    "mixing": {"rule": "metropolis"},
    "problem": {"kind": "torch", "options": {"model": perceptron}, "batch": 32},
}
data = {"problem.data": "/usr/share/datasets/fashion-mnist", "problem.split": "dirichlet"}
methods = {
    "RelaySum": {"algorithm.name": "relay-sum", "algorithm.step": 0.4},
    "quasi-global momentum": {"algorithm.name": "qg-momentum", "algorithm.step": 0.05},
    "Adam": {"algorithm.name": "adam-diffusion", "algorithm.step": 0.002},
    "diffusion": {"algorithm.name": "atc-diffusion", "algorithm.step": 0.1},
}
study = agentsim.sweep(
    scenario, settings=methods, overrides=data | {"problem.alpha": 0.05}, trials=1, target_db=-6
)
figure = study.plot()
figure.axes[0].set_ylim(0.5, 0.9)
figure.savefig("unlike_data.png")
