"""DISROPT's gradient tracking, which is DIGing, with an MPI rank for each agent."""

import time

import numpy as np
from common import SETTINGS, answer, quadratics
from disropt.agents import Agent
from disropt.algorithms import GradientTracking
from disropt.functions import QuadraticForm, Variable
from disropt.problems import Problem
from mpi4py import MPI

world = MPI.COMM_WORLD
rank, agents = world.Get_rank(), world.Get_size()
hessian, offset = (each[rank] for each in quadratics())
near = [(rank - 1) % agents, (rank + 1) % agents]
weights = [(k in near or k == rank) / 3 for k in range(agents)]
agent = Agent(in_neighbors=near, out_neighbors=near, in_weights=weights)
agent.set_problem(Problem(QuadraticForm(Variable(len(offset)), hessian / 2, offset[:, None])))
algorithm = GradientTracking(agent, np.zeros((len(offset), 1)), enable_log=True)
world.Barrier()
began = time.perf_counter()
algorithm.run(SETTINGS["rounds"], SETTINGS["step"])
models = world.gather(algorithm.get_result()[:, 0])
if rank == 0:
    answer(time.perf_counter() - began, models)
