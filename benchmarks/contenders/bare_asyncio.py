"""The limit for the asyncio engine: sixteen coroutines with its frames, checksums and running
sums, and with no faults, metrics or files."""

import asyncio
import time

import numpy as np
import uvloop
from common import SETTINGS, answer, quadratics

from agentsim.network.codec import decode, encode

AGENTS, STEP = 16, SETTINGS["step"]
inboxes = [[[] for _ in range(AGENTS)] for _ in range(2)]


class Gate:
    """Opens when all agents have posted."""

    def __init__(self):
        self.loop = asyncio.get_running_loop()
        self.unposted, self.future = AGENTS, self.loop.create_future()

    def wait(self):
        future = self.future
        self.unposted -= 1
        if not self.unposted:
            self.unposted, self.future = AGENTS, self.loop.create_future()
            future.set_result(None)
        return future


def collect(exchange, index):
    inbox, inboxes[exchange][index] = inboxes[exchange][index], []
    return [(sender, np.frombuffer(payload)) for sender, _, _, payload in map(decode, inbox)]


async def agent(index, hessian, offset, gate):
    neighbours = (index - 1) % AGENTS, (index + 1) % AGENTS
    sent, received = (dict.fromkeys(neighbours, 0 * offset) for _ in range(2))
    model, gradient, tracker = 0 * offset, offset, STEP * offset
    for round in range(1, SETTINGS["rounds"] + 1):
        model = model - tracker
        frame = encode(index, round, 0, model.tobytes())
        for k in neighbours:
            inboxes[0][k].append(frame)
        await gate.wait()
        for _, vector in collect(0, index):
            model = model + vector
        model /= 3

        gradient, before = hessian.dot(model) + offset, gradient
        tracker = share = (tracker + STEP * (gradient - before)) / 3
        for k in neighbours:
            sent[k] = sent[k] + share
            inboxes[1][k].append(encode(index, round, 1, sent[k].tobytes()))
        await gate.wait()
        for sender, total in collect(1, index):
            tracker = tracker + (total - received[sender])
            received[sender] = total
    return model


async def main():
    gate, costs = Gate(), zip(*quadratics(), strict=True)
    began = time.perf_counter()
    models = await asyncio.gather(*(agent(k, *cost, gate) for k, cost in enumerate(costs)))
    answer(time.perf_counter() - began, models)


uvloop.run(main())
