import numpy as np
import pytest
import scipy.io
from helpers import run
from scipy import sparse

import agentsim


@pytest.mark.parametrize("graph", ["ring:8", "hypercube:1024"])
def test_a_sequence_survives_its_file(graph):
    sequence = agentsim.design(graph)
    sequence.save("s.npz")
    pairs = zip(
        agentsim.load_sequence("s.npz").sparse_matrices, sequence.sparse_matrices, strict=True
    )
    assert not any((a != b).nnz for a, b in pairs)


@pytest.mark.parametrize(
    ("matrices", "message"),
    [
        (np.ones((2, 3, 4)), "tau x K x K"),
        ([np.eye(4)], "has 3 agents"),
        ([np.full((3, 3), 1 / 3)], "no edge"),
        ([[[0.5, 0.4, 0], [0.5, 0.3, 0.2], [0, 0.3, 0.7]]], "row 0 of matrix 0 sums to 0.9"),
        ([[[0.5, 0.5, 0], [0.2, 0.3, 0.5], [0, 0.5, 0.5]]], "column . of matrix 0 sums"),
        ([[[0.5, 0.5, 0], [0.5, 0.5, 0], [0, 0, 1]]], "never connects"),
        ([[[0, 1, 0], [1, 0, 0], [0, 0, 1]], [[1, 0, 0], [0, 0, 1], [0, 1, 0]]], "never connects"),
        ([np.full((3, 3), np.nan)], "finite"),
        (np.array([{}], dtype=object), "pickled"),
    ],
)
def test_each_flaw_of_a_file_has_its_message(matrices, message):
    np.savez("bad.npz", matrices=matrices)
    with pytest.raises(agentsim.InputError, match=f"bad.npz.*{message}"):
        run("path:3", mixing__file="bad.npz")


THIRDS = (np.eye(5) + np.roll(np.eye(5), 1, 0) + np.roll(np.eye(5), -1, 0)) / 3
WEIGHTS = {
    "w.csv": lambda name: np.savetxt(name, THIRDS, "%.4f", ","),
    "w.mat": lambda name: scipy.io.savemat(name, {"W": THIRDS, "K": 5}),
    "named.npz": lambda name: np.savez(name, mixing=THIRDS),
    "sparse.npz": lambda name: sparse.save_npz(name, sparse.csr_array(THIRDS)),
    "single.npy": lambda name: np.save(name, THIRDS.astype(np.float32)),
}


@pytest.mark.parametrize("name", WEIGHTS)
def test_weights_come_back_exact_however_they_were_stored(name):
    WEIGHTS[name](name)
    assert abs(agentsim.load_sequence(name).matrices - THIRDS).max() < 1e-15
    assert run("ring:5", 1500, mixing__file=name, algorithm__step=0.05).msd_db < -200
