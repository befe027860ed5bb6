"""The weights of SERK2, derived here; the stages are those of Martín-Vaquero, Khaliq and Kleefeld (2014).

With x = 1 + z / (0.4·s²), stage km + j multiplies a mode z = Δt·λ by T_j(x)·T_m(x)^k. The weights combine the stages
into a polynomial R of degree s, which is found in the Chebyshev basis and then rewritten in the stages' own.
"""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from gpupricer.arrays import Floats
from gpupricer.backends.plans import StageScheme

BLOCKS = 10
INTERVAL = 0.8  # s stages are stable for z from -INTERVAL·s² to 0
_DAMPED_BEYOND = 1.0  # nearer to 0, R has to follow exp(z)
_POINTS_PER_STAGE = 8


@cache
def serk_scheme(stages: int) -> StageScheme:
    from scipy.linalg import solve_triangular

    alpha = 2 / (INTERVAL * stages**2)
    polynomials = np.column_stack([_second_order(stages, alpha), _damping(stages, alpha)])
    weights = solve_triangular(_stage_polynomials(stages), polynomials).T
    weights[:, 0] = 1 - weights[:, 1:].sum(axis=1)
    return StageScheme(np.ascontiguousarray(weights), stages // BLOCKS, alpha)


def _second_order(stages: int, alpha: float) -> Floats:
    """The R with R(0) = R'(0) = R''(0) = 1 that damps the rest of the interval most, by a linear programme."""
    from scipy.optimize import linprog

    squares = np.arange(stages + 1.0) ** 2
    derivatives = np.array([np.ones(stages + 1), alpha * squares, alpha**2 * squares * (squares - 1) / 3])
    angles = np.linspace(np.arccos(1 - alpha * _DAMPED_BEYOND), np.pi, _POINTS_PER_STAGE * stages)
    values = np.cos(np.outer(angles, np.arange(stages + 1)))
    bound = np.ones((len(angles), 1))
    solution = linprog(
        np.append(np.zeros(stages + 1), 1),
        A_ub=np.block([[values, -bound], [-values, -bound]]),
        b_ub=np.zeros(2 * len(angles)),
        A_eq=np.column_stack([derivatives, np.zeros(3)]),
        b_eq=np.ones(3),
        bounds=(None, None),
    ).x[:-1]
    # The solver meets its equalities to 1e-7 at best, and the order conditions must hold to rounding.
    return np.asarray(solution + np.linalg.lstsq(derivatives, 1 - derivatives @ solution)[0])


def _damping(stages: int, alpha: float) -> Floats:
    """For the smoothing steps: first-order Runge–Kutta–Legendre, which is small on nearly all of the interval."""
    degree = np.eye(stages + 1)[-1]
    scale = 2 / (alpha * stages * (stages + 1))
    return np.asarray(chebyshev.chebinterpolate(lambda x: legendre.legval(1 + scale * (x - 1), degree), stages))


def _stage_polynomials(stages: int) -> Floats:
    """Column i has the Chebyshev coefficients of stage i."""
    block, basis = stages // BLOCKS, np.eye(stages + 1)
    columns = np.eye(stages + 1)
    for stage in range(1, stages + 1):
        start = (stage - 1) // block * block
        columns[: stage + 1, stage] = chebyshev.chebmul(columns[:, start], basis[stage - start])
    return columns
