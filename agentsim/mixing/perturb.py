"""Spoil a sequence by a chosen amount, to study epsilon apart from tau."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from agentsim.mixing.sequence import MixingSequence, from_edge_weights
from agentsim.support import streams
from agentsim.support.errors import InputError


def perturb(sequence: MixingSequence, epsilon: float, seed: int = 0) -> MixingSequence:
    """Shrink each edge weight by a random factor of its own until the sequence has this epsilon.

    What an edge loses goes to the diagonal, so symmetry, support and row sums are kept, and a
    sequence of non-negative weights stays within Assumption 3.
    """
    from scipy.optimize import brentq

    if not sequence.assumptions()["symmetric"] or sequence.agents == 1:
        raise InputError("only a symmetric sequence of two or more agents can be perturbed.")
    if epsilon < sequence.epsilon - 1e-12:
        raise InputError(f"epsilon is {sequence.epsilon:.4g} already; ask for a larger one.")
    if epsilon <= sequence.epsilon + 1e-12:
        return sequence
    random = streams.generator(seed, "perturb")
    halves = [sparse.triu(matrix, k=1).tocoo() for matrix in sequence.sparse_matrices]
    noise = [random.uniform(0.05, 1, half.nnz) for half in halves]

    def shrunk(amount: float) -> MixingSequence:
        matrices = (
            from_edge_weights(
                sequence.agents, np.column_stack(half.coords), half.data * np.exp(-amount * share)
            )
            for half, share in zip(halves, noise, strict=True)
        )
        return MixingSequence.of(f"{sequence.rule}, perturbed", matrices)

    amount = brentq(lambda amount: shrunk(amount).epsilon - epsilon, 0, 700, xtol=1e-13)
    return replace(shrunk(amount), learning=sequence.learning)
