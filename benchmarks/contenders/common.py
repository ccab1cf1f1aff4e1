"""A contender is a script that takes one JSON argument and prints one JSON line."""

import json
import sys

import numpy as np

SETTINGS = json.loads(sys.argv[1])


def quadratics():
    """Each agent's cost as w'Hw/2 + b'w, the fastest form that every tool has."""
    with np.load(SETTINGS["data"]) as data:
        features, targets = data["features"], data["targets"]
    rows = features.shape[1]
    hessians = np.einsum("knm,knl->kml", features, features) / rows
    return hessians, -np.einsum("knm,kn->km", features, targets) / rows


def ring(agents):
    """The adjacency matrix. Its Metropolis weights are all a third."""
    return np.roll(np.eye(agents), 1, axis=0) + np.roll(np.eye(agents), -1, axis=0)


def answer(seconds, models=None, **more):
    models = None if models is None else np.asarray(models).tolist()
    print(json.dumps({"seconds": seconds, "models": models, **more}))
