"""Aug-DGM on a ring in plain NumPy. Each message is copied to bytes and back, and the mean
square deviation is taken in every round."""

import time

import numpy as np
from common import SETTINGS, answer

random, step = np.random.default_rng(0), SETTINGS["step"]
features = random.normal(size=(16, SETTINGS["samples"], SETTINGS["features"]))
targets, optimum = random.normal(size=features.shape[:2]), random.normal(size=features.shape[2])


def grad(k, model):
    return (features[k] @ model - targets[k]) / len(targets[k]) @ features[k]


def mix(vectors):
    sent = [vector.tobytes() for vector in vectors]
    return [
        (np.frombuffer(sent[k - 1]) + vectors[k] + np.frombuffer(sent[(k + 1) % 16])) / 3
        for k in range(16)
    ]


models = [0 * optimum] * 16
gradients = [grad(k, model) for k, model in enumerate(models)]
trackers = [step * gradient for gradient in gradients]
began = time.perf_counter()
for _ in range(SETTINGS["rounds"]):
    models = mix([w - g for w, g in zip(models, trackers, strict=True)])
    before, gradients = gradients, [grad(k, model) for k, model in enumerate(models)]
    trackers = mix(
        [g + step * (d - b) for g, d, b in zip(trackers, gradients, before, strict=True)]
    )
    error = sum((w - optimum) @ (w - optimum) for w in models) / 16
answer(time.perf_counter() - began, error=error)
