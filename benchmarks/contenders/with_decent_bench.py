"""A method of decent-bench, by default Aug-DGM. It keeps each round's models."""

import random
import time

import networkx as nx
from common import SETTINGS, answer, quadratics
from decent_array import interoperability as iop
from decent_bench.agents import Agent
from decent_bench.algorithms import p2p
from decent_bench.costs import QuadraticCost
from decent_bench.networks import P2PNetwork
from decent_bench.schemes import UniformDropRate

random.seed(0)
iop.set_backend("numpy")
agents = [
    Agent(QuadraticCost(iop.from_numpy(hessian), iop.from_numpy(offset)))
    for hessian, offset in zip(*quadratics(), strict=True)
]
drops = UniformDropRate(SETTINGS["loss"]) if SETTINGS.get("loss") else None
network = P2PNetwork(nx.cycle_graph(len(agents)), agents, message_drop=drops)
arguments = SETTINGS.get("arguments") or {"step_size": SETTINGS["step"]}
began = time.perf_counter()
getattr(p2p, SETTINGS.get("method", "AugDGM"))(**arguments).run(network, SETTINGS["rounds"])
answer(time.perf_counter() - began, [iop.to_numpy(agent.x) for agent in agents])
