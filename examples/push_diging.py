"""Push-DIGing on one-way graphs that change in every round."""

import networkx as nx

import agentsim

graphs = [nx.gnp_random_graph(12, 0.25, seed=seed, directed=True) for seed in range(20)]
scenario = {
    "rounds": 1000,
    "topology": {"graph": graphs, "directed": True},
    "problem": {"batch": "full", "features": 5, "heterogeneity": 1.0},
    "algorithm": {"step": 0.02},
}
methods = {
    "Push-DIGing": {"algorithm.name": "push-diging"},
    "gradient push, fixed step": {"algorithm.name": "sgp"},
    "gradient push, falling step": {"algorithm.name": "sgp", "algorithm.schedule": "inverse"},
}
study = agentsim.sweep(scenario, {"faults.drop.rate": [0, 0.1]}, settings=methods, trials=4)
study.plot(scale="log").savefig("push_diging.png")
