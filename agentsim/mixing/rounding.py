"""Weights that were rounded when they were stored, made to sum to one again."""

from fractions import Fraction

import numpy as np
from scipy import sparse

from agentsim.mixing.sequence import TOLERANCE, MixingSequence
from agentsim.support import log
from agentsim.support.types import Array, Sparse

_DENOMINATOR = 1000


def unrounded(sequence: MixingSequence) -> MixingSequence:
    """The sequence with rounded weights corrected, so that rows and columns sum to one. No weight
    moves by much more than rounding can have moved it. If the sums are already right, or are
    further off than rounding explains, the sequence is returned as it is."""
    matrices = sequence.sparse_matrices
    worst = max(float(abs(_excess(matrix)).max()) for matrix in matrices)
    if worst <= TOLERANCE:
        return sequence
    error = _rounding_error(np.concatenate([matrix.data for matrix in matrices]))
    mended = [_mended(matrix, error) for matrix in matrices]
    if any(matrix is None for matrix in mended):
        return sequence
    moved = max(abs(new - old).max() for new, old in zip(mended, matrices, strict=True))
    log.note(
        f"The weights were rounded, and their sums were off by up to {worst:.1g}. They were made "
        f"exact, which moved none by more than {moved:.1g}."
    )
    return MixingSequence.of(sequence.rule, mended)


def _excess(matrix: Sparse) -> Array:
    """By how much each row's sum exceeds one, followed by the same for each column."""
    return np.asarray(np.concatenate([matrix.sum(axis=1), matrix.sum(axis=0)]) - 1)


def _rounding_error(weights: Array) -> float:
    """How far rounding may have moved a weight: half a unit of the last decimal if there are up to
    six (counting at least three), and otherwise the error of five digits or of float32."""
    for decimals in range(1, 7):
        if np.allclose(weights, weights.round(decimals), rtol=0, atol=1e-12):
            return 0.5 * 10.0 ** -max(3, decimals) * 1.01
    written = np.array([float(f"{weight:.5g}") for weight in weights[:1000]])  # as MATLAB does
    return (5e-6 if (written == weights[:1000]).all() else 5e-7) * max(1.0, abs(weights).max())


def _mended(matrix: Sparse, error: float) -> Sparse | None:
    """A matrix close to this one whose sums are one, or None. Simple fractions are tried first."""
    values, places = np.unique(matrix.data, return_inverse=True)
    if len(values) <= _DENOMINATOR:
        most = min(_DENOMINATOR, int((2 * error) ** -0.5))
        simple = np.array([float(Fraction(value).limit_denominator(most)) for value in values])
        guess = sparse.csr_array((simple[places], matrix.indices, matrix.indptr), matrix.shape)
        if abs(simple - values).max() <= error and abs(_excess(guess)).max() <= 1e-14:
            return guess
    scaled = _least_change(matrix)
    fits = abs(_excess(scaled)).max() <= 1e-13 and abs(scaled - matrix).max() <= 4 * error
    return scaled if fits else None


def _least_change(matrix: Sparse) -> Sparse:
    """The matrix with its sums made one by a least-squares correction. Each weight changes by its
    own size times the sum of a number for its row and a number for its column."""
    from scipy.sparse.linalg import cg

    size = matrix.shape[0]
    symmetric = not (matrix != matrix.T).nnz
    sizes = abs(matrix)
    rows = sparse.diags_array(sizes.sum(axis=1))
    columns = sparse.diags_array(sizes.sum(axis=0))
    system = sparse.block_array([[rows, sizes], [sizes.T, columns]], format="csr")
    with np.errstate(all="ignore"):
        shares = cg(system, -_excess(matrix), rtol=0, atol=1e-15 * size**0.5, maxiter=5000)[0]
    by_row = sparse.diags_array(shares[:size])
    by_column = sparse.diags_array(shares[size:])
    scaled = matrix + by_row @ sizes + sizes @ by_column
    return (scaled + scaled.T) / 2 if symmetric else scaled


def unrounded_along(sequence: MixingSequence, lines: str) -> MixingSequence:
    """As `unrounded`, where only the "rows" or the "columns" are to sum to one."""
    axis, matrices = int(lines == "rows"), sequence.sparse_matrices
    error = _rounding_error(np.concatenate([matrix.data for matrix in matrices]))
    excess = [abs(matrix.sum(axis=axis) - 1) for matrix in matrices]
    allowed = [error * (matrix != 0).sum(axis=axis) for matrix in matrices]
    if np.max(excess) <= 1e-14 or (np.array(excess) > allowed).any():
        return sequence
    if np.max(excess) > TOLERANCE:
        log.note(f"The weights were rounded. Their {lines} were scaled to sum to one.")
    scales = [sparse.diags_array(1 / matrix.sum(axis=axis)) for matrix in matrices]
    pairs = zip(matrices, scales, strict=True)
    return MixingSequence.of(sequence.rule, (s @ m if axis else m @ s for m, s in pairs))
