"""Early exercise: find V ≥ obstacle with AV ≥ right, and equality in one of the two at every node."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Array, ArrayModule
from gpupricer.backends.arrays.tridiagonal import Solve, Tridiagonal
from gpupricer.backends.plans import GUESSING_SWEEPS, SLACK, Relaxation, relaxation_factor

# Up to this many contracts, a sweep over Python's floats for each is faster than one over short arrays.
FEW_CONTRACTS = 8


class Complementarity(NamedTuple):
    matrix: Tridiagonal
    right: Array
    obstacle: Array
    guess: Array  # the values one step earlier
    relaxation: Relaxation


# Each solver returns the values and, for each contract, its number of iterations: NaN if it did not converge.


def projection(problem: Complementarity, xp: ArrayModule, solve: Solve) -> tuple[Array, Array]:
    return xp.maximum(solve(problem.matrix, problem.right), problem.obstacle), 1.0


def brennan_schwartz(problem: Complementarity, xp: ArrayModule, solve: Solve) -> tuple[Array, Array]:
    """Eliminates towards the exercise side, and takes the maximum inside the substitution back from it."""
    arrays = (*problem.matrix, problem.right, problem.obstacle)
    if xp is np and problem.right.shape[1] <= FEW_CONTRACTS:
        with suppress(ZeroDivisionError):  # arrays give infinities instead, which end in a status
            contracts = zip(*(array.T.tolist() for array in arrays), strict=True)
            return np.column_stack([_there_and_back(max, *lists) for lists in contracts]), 1.0
    return _there_and_back(xp.maximum, *arrays), 1.0


def penalty(problem: Complementarity, xp: ArrayModule, solve: Solve) -> tuple[Array, Array]:
    """Newton's method in the limit of an infinite penalty, where a penalised row just pins its node to the obstacle."""
    pinned = problem.guess <= problem.obstacle
    iterations = xp.ones(problem.right.shape[1])
    for _ in range(len(pinned)):
        values, flips = _solve_pinned(problem, pinned, xp, solve)
        unsettled = flips.any(axis=0)
        if not unsettled.any():
            break
        pinned = pinned ^ flips
        iterations += unsettled
    return values, xp.where(unsettled, xp.nan, iterations)


def psor(problem: Complementarity, xp: ArrayModule, solve: Solve) -> tuple[Array, Array]:
    values, omega = problem.guess.copy(), _omega(problem)
    iterations = xp.ones(values.shape[1])
    unsettled = iterations > 0
    for _ in range(problem.relaxation.max_iterations):
        # A contract that has converged stands still, so that its result does not depend on its neighbours.
        unsettled &= _sweep(problem, values, omega * unsettled, xp) > problem.relaxation.tolerance
        if not unsettled.any():
            break
        iterations += unsettled
    return values, xp.where(unsettled, xp.nan, iterations)


def reduced_psor(problem: Complementarity, xp: ArrayModule, solve: Solve) -> tuple[Array, Array]:
    """A few sweeps guess the exercised nodes, and a direct solve gives the others, until the guess was right."""
    values, omega = problem.guess.copy(), _omega(problem)
    iterations = xp.ones(values.shape[1])
    for _ in range(problem.relaxation.max_iterations):
        for _ in range(GUESSING_SWEEPS):
            _sweep(problem, values, omega, xp)
        values, flips = _solve_pinned(problem, values <= problem.obstacle, xp, solve)
        unsettled = flips.any(axis=0)
        if not unsettled.any():
            break
        iterations += unsettled
    return values, xp.where(unsettled, xp.nan, iterations)


def _there_and_back(
    maximum: Callable[..., Array], lower: Array, main: Array, upper: Array, right: Array, obstacle: Array
) -> Array:
    """Brennan–Schwartz over arrays of (nodes, contracts), or over one contract's lists."""
    values, ratios = right.copy(), upper.copy()
    ratio = value = 0.0
    for node, below in enumerate(lower):
        pivot = main[node] - below * ratio
        ratios[node] = ratio = upper[node] / pivot
        values[node] = value = (right[node] - below * value) / pivot
    for node in reversed(range(len(right))):
        values[node] = value = maximum(values[node] - ratios[node] * value, obstacle[node])
    return values


def _solve_pinned(problem: Complementarity, pinned: Array, xp: ArrayModule, solve: Solve) -> tuple[Array, Array]:
    """The solution with some nodes held at the obstacle, and the nodes that were wrongly pinned or wrongly free."""
    matrix, right, obstacle, *_ = problem
    values = solve(matrix.with_identity_rows(pinned, xp), xp.where(pinned, obstacle, right))
    values = xp.where(pinned, obstacle, values)  # a solve that exchanges rows only gets these right to rounding
    slack = SLACK * (1 + xp.abs(obstacle))
    return values, xp.where(pinned, matrix.times(values) - right < -slack * matrix.main, values < obstacle - slack)


def _omega(problem: Complementarity) -> Array:
    coupling = -(problem.matrix.lower + problem.matrix.upper)[1:-1]
    return relaxation_factor(coupling.max(axis=0), problem.relaxation.omega)


def _sweep(problem: Complementarity, values: Array, omega: Array, xp: ArrayModule) -> Array:
    """Relaxes the even nodes and then the odd ones, in place, and returns each contract's largest change."""
    matrix, right, obstacle, *_ = problem
    before = values.copy()
    for colour in (slice(0, None, 2), slice(1, None, 2)):
        correction = (right - matrix.times(values))[colour] / matrix.main[colour]
        values[colour] = xp.maximum(values[colour] + omega * correction, obstacle[colour])
    return (xp.abs(values - before) / (1 + xp.abs(before))).max(axis=0)


SOLVERS = {
    "projection": projection,
    "brennan-schwartz": brennan_schwartz,
    "penalty": penalty,
    "psor": psor,
    "reduced-psor": reduced_psor,
}
