import numpy as np
from helpers import run, said


def test_a_sequence_that_no_longer_connects_is_replaced():
    star = np.eye(4)[None].repeat(3, axis=0)
    for j in range(3):
        star[j][np.ix_([0, j + 1], [0, j + 1])] = 0.5
    leave = {"kind": "crash", "agents": [0], "rounds": [10]}
    result = run("complete:4", 500, [leave], mixing__file=star, algorithm__step=0.1)
    assert "now Metropolis" in said(result) and result.msd_db < -120


def test_a_split_graph_is_said_plainly():
    result = run("path:5", faults=[{"kind": "crash", "agents": [2], "rounds": [10]}])
    assert "split into 2 parts" in result.summary["warnings"][0]
    assert np.array_equal(result.models[2], run("path:5", 9).models[2])
