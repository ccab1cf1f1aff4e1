"""The least that processes on a ring can do: a tick, two exchanges with Aug-DGM's arithmetic,
and a reply with the model. No faults, checks or heartbeats."""

import multiprocessing
import time

import msgpack
import numpy as np
import zmq
from common import SETTINGS, answer, quadratics


def listener(context, kind):
    socket = context.socket(kind)
    socket.rcvtimeo = 60_000
    return socket, socket.bind_to_random_port("tcp://127.0.0.1")


def agent(index, port, hessian, offset):
    context, step = zmq.Context(), SETTINGS["step"]
    inlet, own = listener(context, zmq.PULL)
    line = context.socket(zmq.DEALER)
    line.rcvtimeo = 60_000
    line.connect(f"tcp://127.0.0.1:{port}")
    line.send(msgpack.packb([index, own]))
    outlets = [context.socket(zmq.PUSH) for _ in range(2)]
    for outlet, other in zip(outlets, msgpack.unpackb(line.recv()), strict=True):
        outlet.connect(f"tcp://127.0.0.1:{other}")
    early = [[], []]

    def mix(exchange, vector):
        for outlet in outlets:
            outlet.send(msgpack.packb([exchange, vector.tobytes()]))
        while len(early[exchange]) < 2:
            number, payload = msgpack.unpackb(inlet.recv())
            early[number].append(np.frombuffer(payload))
        return (vector + early[exchange].pop() + early[exchange].pop()) / 3

    model, gradient, tracker = 0 * offset, offset, step * offset
    while line.recv():
        model = mix(0, model - tracker)
        gradient, before = hessian @ model + offset, gradient
        tracker = mix(1, tracker + step * (gradient - before))
        line.send(msgpack.packb([index, model.tobytes()]))
    context.destroy(linger=0)


def main():
    hessians, offsets = quadratics()
    context, count = zmq.Context(), len(hessians)
    router, port = listener(context, zmq.ROUTER)
    spawn = multiprocessing.get_context("spawn").Process
    agents = [
        spawn(target=agent, args=(k, port, hessians[k], offsets[k]), daemon=True)
        for k in range(count)
    ]
    for process in agents:
        process.start()
    joined = [router.recv_multipart() for _ in agents]
    seats = sorted((*msgpack.unpackb(hello), identity) for identity, hello in joined)
    for k, _, identity in seats:
        router.send_multipart(
            [identity, msgpack.packb([seats[k - 1][1], seats[(k + 1) % count][1]])]
        )
    began = time.perf_counter()
    for _ in range(SETTINGS["rounds"]):
        for _, _, identity in seats:
            router.send_multipart([identity, b"tick"])
        replies = [msgpack.unpackb(router.recv_multipart()[1]) for _ in agents]
    answer(time.perf_counter() - began, [np.frombuffer(model) for _, model in sorted(replies)])
    for _, _, identity in seats:
        router.send_multipart([identity, b""])
    for process in agents:
        process.join(10)


if __name__ == "__main__":
    main()
