"""The limit for the asyncio engine: sixteen coroutines with its frames, checksums and running
sums, and with no faults, metrics or files."""

import time
import types

import numpy as np
from common import SETTINGS, answer, quadratics

from agentsim.network.codec import decode, encode

AGENTS, STEP = 16, SETTINGS["step"]
inboxes = [[[] for _ in range(AGENTS)] for _ in range(2)]


@types.coroutine
def until_all_have_posted():
    yield


def collect(exchange, index):
    inbox, inboxes[exchange][index] = inboxes[exchange][index], []
    return [(sender, np.frombuffer(payload)) for sender, _, _, payload in map(decode, inbox)]


async def agent(index, hessian, offset):
    neighbours = (index - 1) % AGENTS, (index + 1) % AGENTS
    sent, received = (dict.fromkeys(neighbours, 0 * offset) for _ in range(2))
    model, gradient, tracker = 0 * offset, offset, STEP * offset
    for round in range(1, SETTINGS["rounds"] + 1):
        model = model - tracker
        frame = encode(index, round, 0, model.tobytes())
        for k in neighbours:
            inboxes[0][k].append(frame)
        await until_all_have_posted()
        for _, vector in collect(0, index):
            model = model + vector
        model /= 3

        gradient, before = hessian.dot(model) + offset, gradient
        tracker = share = (tracker + STEP * (gradient - before)) / 3
        for k in neighbours:
            sent[k] = sent[k] + share
            inboxes[1][k].append(encode(index, round, 1, sent[k].tobytes()))
        await until_all_have_posted()
        for sender, total in collect(1, index):
            tracker = tracker + (total - received[sender])
            received[sender] = total
    models.append(model)


models, costs = [], zip(*quadratics(), strict=True)
agents = [agent(k, *cost).__await__() for k, cost in enumerate(costs)]
began = time.perf_counter()
while not models:
    for each in agents:
        next(each, None)
answer(time.perf_counter() - began, models)
