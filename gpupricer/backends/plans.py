"""What a method hands to a backend. A plan holds every numerical decision; a backend only runs its loops.

Time runs backwards, from expiry to today. Arrays over nodes have the shape (nodes, contracts) and belong to the
backend's array module; `legs` and the tree's band stay on the host, because they steer the loops.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gpupricer.arrays import Array, Floats, Ints
from gpupricer.model.payoffs import Payoff

# The obstacle where exercise is not possible. It is finite so that a product with zero is zero.
NEVER = -1e150
# The least terminal value. Without it the far tails decay into subnormal numbers, which are very slow.
TINY = 1e-100
# The penalty iteration leaves a node alone while its constraint is violated by less than this, relatively.
# With no slack, rounding can flip for ever a node at which holding and exercising are worth the same.
SLACK = 1e-14

# A run of time steps whose lengths form an arithmetic progression, and what happens after the last of them.
LEG = np.dtype(
    [
        ("end", np.float64),  # steps taken since expiry when the leg is over
        ("first_step", np.float64),
        ("growth", np.float64),  # how much longer each step is than the one before
        ("damped", np.float64),  # 1 for fully implicit steps, which smooth a kink
        ("dividend", np.float64),
        ("exercisable", np.float64),  # 1 if the holder may exercise, just before any dividend
    ]
)
Legs: TypeAlias = NDArray[np.void]  # (contracts, legs) of LEG; contracts with fewer are padded with empty legs


def legs_between(legs: Legs, start: int, stop: int) -> Legs:
    """The steps after the first `start` and up to `stop`, with their dates. `start` is -1 to take those at expiry."""
    part = legs.copy()
    begins = np.hstack([np.zeros((len(legs), 1)), legs["end"][:, :-1]])
    part["first_step"] += legs["growth"] * np.maximum(start - begins, 0)
    part["end"] = np.clip(legs["end"], max(start, 0), stop) - max(start, 0)
    for date in ("dividend", "exercisable"):
        part[date] *= (start < legs["end"]) & (legs["end"] <= stop)
    return part


class Relaxation(NamedTuple):
    """Settings of projected over-relaxation, whose sweeps update the even nodes and then the odd ones."""

    omega: float = 0.0  # 0 to let `relaxation_factor` choose it
    tolerance: float = 1e-11  # on a sweep's largest change, relative to 1 + |V|
    max_iterations: int = 10_000


# Sweeps with which reduced PSOR guesses the exercised nodes before each direct solve.
GUESSING_SWEEPS = 3


def relaxation_factor(coupling: Array, omega: float) -> Array:
    """Young's optimum, from the largest sum of outer weights in a row of the implicit matrix; or `omega` if given."""
    jacobi_radius = coupling / (1.0 + coupling)
    return omega + (omega == 0) * 2.0 / (1.0 + (1.0 - jacobi_radius * jacobi_radius) ** 0.5)


class ThetaScheme(NamedTuple):
    """Each stage solves (1 - θhL)V' = (1 + (1 - θ)hL)V above the obstacle, where h is its share of the step."""

    stages: tuple[tuple[float, float], ...]  # (share, θ)
    solver: str
    is_named: bool  # if the user did not name the solver, a backend may use any other exact one
    is_monotone: bool = True  # no inner node has a negative weight
    relaxation: Relaxation = Relaxation()


class StageScheme(NamedTuple):
    """An explicit step, V' = max(obstacle, Σ weights[i]·g[i]), from stages that start at g[0] = V.

    With x = 1 + alpha·Δt·L, a block's first stage is x·g[i-1] and its others are 2x·g[i-1] - g[i-2].
    """

    weights: Floats  # (2, stages + 1): for ordinary steps and for damped ones
    block: int
    alpha: float

    @property
    def stages(self) -> int:
        return len(self.weights[0]) - 1


class GridPlan(NamedTuple):
    """Finite differences for dV/dτ = LV. Nodes are ordered so that the last lies on the exercise side."""

    spots: Array
    values: Array  # at expiry; a march may overwrite them
    obstacle: Array  # what exercise pays
    coverage: Array  # the part of a node's cell in which exercise pays; no rows if that is the whole of every cell
    operator: Array  # L's lower, main and upper diagonal: (3, nodes, contracts), or 3 rows if all inner ones are alike
    is_american: Array
    legs: Legs
    scheme: ThetaScheme | StageScheme


class Marched(NamedTuple):
    values: Array  # today
    iterations: Array  # solves or sweeps over the whole march; NaN for a contract whose iteration did not converge


class TreePlan(NamedTuple):
    """A recombining tree, of which level k keeps the nodes with first[k] to last[k] up moves.

    It starts from the payoff, or TINY where that is larger. Beyond the band the value is linear in the spot.
    """

    first: Ints
    last: Ints
    spot: Array  # at the root
    log_down: Array  # a down move of the log spot
    log_spacing: Array  # between two nodes of a level
    down_weight: Array  # discounted probability
    up_weight: Array
    payoff: Payoff
    is_vanilla: bool  # exercise pays the payoff's middle line, wherever it matters
    is_american: Array
    legs: Legs
