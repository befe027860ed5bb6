"""Early exercise: find V ≥ obstacle with AV ≥ right, and equality in one of the two at every node."""

from typing import NamedTuple

from gpupricer.backends.arrays.tridiagonal import Solve, Tridiagonal
from gpupricer.contracts import Array, ArrayModule
from gpupricer.plans import SLACK


class Problem(NamedTuple):
    matrix: Tridiagonal
    right: Array
    obstacle: Array
    guess: Array  # the values one step earlier


# Each solver returns the values and, for each contract, its number of iterations: NaN if it did not converge.


def projection(problem: Problem, xp: ArrayModule, solve: Solve) -> tuple[Array, Array]:
    return xp.maximum(solve(problem.matrix, problem.right), problem.obstacle), 1.0


def brennan_schwartz(problem: Problem, xp: ArrayModule, solve: Solve) -> tuple[Array, Array]:
    """Eliminates towards the exercise side, and takes the maximum inside the substitution back from it."""
    (lower, main, upper), right, obstacle, _ = problem
    values, ratios = xp.empty(right.shape), xp.empty(right.shape)
    ratio = value = 0.0
    for node in range(len(right)):
        below = lower[node]
        pivot = main[node] - below * ratio
        ratio = xp.divide(upper[node], pivot, out=ratios[node])
        value = xp.divide(right[node] - below * value, pivot, out=values[node])
    for node in reversed(range(len(right))):
        value = xp.maximum(values[node] - ratios[node] * value, obstacle[node], out=values[node])
    return values, 1.0


def penalty(problem: Problem, xp: ArrayModule, solve: Solve) -> tuple[Array, Array]:
    """Newton's method in the limit of an infinite penalty, where a penalised row just pins its node to the obstacle."""
    matrix, right, obstacle, guess = problem
    slack = SLACK * (1 + xp.abs(obstacle))
    pinned = guess <= obstacle
    iterations = xp.ones(right.shape[1])
    for _ in range(len(right)):
        values = solve(matrix.with_identity_rows(pinned, xp), xp.where(pinned, obstacle, right))
        values = xp.where(pinned, obstacle, values)  # a solve that exchanges rows only gets these right to rounding
        flips = xp.where(pinned, matrix.times(values) - right < -slack * matrix.main, values < obstacle - slack)
        unsettled = flips.any(axis=0)
        if not unsettled.any():
            break
        pinned = pinned ^ flips
        iterations += unsettled
    return values, xp.where(unsettled, xp.nan, iterations)


SOLVERS = {"projection": projection, "brennan-schwartz": brennan_schwartz, "penalty": penalty}
