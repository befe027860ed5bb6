"""Early exercise: find V ≥ obstacle with AV ≥ right, and equality in one of the two at every node."""

from typing import NamedTuple

from gpupricer.backends.arrays.tridiagonal import Solve, Tridiagonal
from gpupricer.contracts import Array, ArrayModule
from gpupricer.plans import GUESSING_SWEEPS, SLACK, Relaxation, relaxation_factor


class Problem(NamedTuple):
    matrix: Tridiagonal
    right: Array
    obstacle: Array
    guess: Array  # the values one step earlier
    relaxation: Relaxation


# Each solver returns the values and, for each contract, its number of iterations: NaN if it did not converge.


def projection(problem: Problem, xp: ArrayModule, solve: Solve) -> tuple[Array, Array]:
    return xp.maximum(solve(problem.matrix, problem.right), problem.obstacle), 1.0


def brennan_schwartz(problem: Problem, xp: ArrayModule, solve: Solve) -> tuple[Array, Array]:
    """Eliminates towards the exercise side, and takes the maximum inside the substitution back from it."""
    (lower, main, upper), right, obstacle, *_ = problem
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


def psor(problem: Problem, xp: ArrayModule, solve: Solve) -> tuple[Array, Array]:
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


def reduced_psor(problem: Problem, xp: ArrayModule, solve: Solve) -> tuple[Array, Array]:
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


def _solve_pinned(problem: Problem, pinned: Array, xp: ArrayModule, solve: Solve) -> tuple[Array, Array]:
    """The solution with some nodes held at the obstacle, and the nodes that were wrongly pinned or wrongly free."""
    matrix, right, obstacle, *_ = problem
    values = solve(matrix.with_identity_rows(pinned, xp), xp.where(pinned, obstacle, right))
    values = xp.where(pinned, obstacle, values)  # a solve that exchanges rows only gets these right to rounding
    slack = SLACK * (1 + xp.abs(obstacle))
    return values, xp.where(pinned, matrix.times(values) - right < -slack * matrix.main, values < obstacle - slack)


def _omega(problem: Problem) -> Array:
    coupling = -(problem.matrix.lower + problem.matrix.upper)[1:-1]
    return relaxation_factor(coupling.max(axis=0), problem.relaxation.omega)


def _sweep(problem: Problem, values: Array, omega: Array, xp: ArrayModule) -> Array:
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
