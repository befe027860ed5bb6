"""The batched tridiagonal solve: the one step of the array code that numpy and CuPy do differently."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from gpupricer.arrays import Array, ArrayModule


class Tridiagonal(NamedTuple):
    """One matrix for each contract, as (nodes, contracts) diagonals. `lower[0]` and `upper[-1]` are zero."""

    lower: Array
    main: Array
    upper: Array

    def times(self, values: Array) -> Array:
        product = self.main * values
        product[1:] += self.lower[1:] * values[:-1]
        product[:-1] += self.upper[:-1] * values[1:]
        return product

    def implicit_matrix(self, length: Array) -> "Tridiagonal":
        """1 - length·L, for this operator L."""
        return Tridiagonal(-length * self.lower, 1 - length * self.main, -length * self.upper)

    def with_identity_rows(self, rows: Array, xp: ArrayModule) -> "Tridiagonal":
        lower = xp.where(rows, 0.0, self.lower)
        upper = xp.where(rows, 0.0, self.upper)
        return Tridiagonal(lower, xp.where(rows, 1.0, self.main), upper)


# Returns the solution for a right-hand side, and changes neither argument.
Solve: TypeAlias = Callable[[Tridiagonal, Array], Array]


def lapack_solve(matrix: Tridiagonal, right: Array) -> Array:
    """Lays the systems end to end, where their zero corners keep them apart, and calls LAPACK's `gtsv` once."""
    from scipy.linalg.lapack import dgtsv

    lower, main, upper, joined = (array.T.flatten() for array in (*matrix, right))
    *_, solution, singular_at = dgtsv(lower[1:], main, upper[:-1], joined, True, True, True, True)
    if not singular_at and np.isfinite(solution).all():
        return np.ascontiguousarray(solution.reshape(right.shape[::-1]).T)
    if right.shape[1] == 1:
        return np.full(right.shape, np.nan)
    # A NaN crosses a zero corner, so a contract that has overflowed must be solved apart from its neighbours.
    halves = np.s_[:, : right.shape[1] // 2], np.s_[:, right.shape[1] // 2 :]
    return np.hstack([lapack_solve(Tridiagonal(*(part[half] for part in matrix)), right[half]) for half in halves])
