"""Turns contracts and their discretisation into a grid plan."""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Array, ArrayModule, Floats
from gpupricer.backends.plans import NEVER, TINY, GridPlan, Legs, StageScheme, ThetaScheme
from gpupricer.methods.grids.axis import Axis
from gpupricer.methods.grids.exercise_region import certain_exercise_level
from gpupricer.methods.grids.stencil import operator_on
from gpupricer.methods.grids.time_steps import longest_step
from gpupricer.model.contracts import Contracts
from gpupricer.model.payoffs import BETWEEN, Payoff, payoff_of

_ON_STRIKE = 1e-13


class Discretisation(NamedTuple):
    """How a chunk is cut up in space and in time. It stays the same when the contracts are bumped."""

    axis: Axis
    stencil: str
    legs: Legs
    scheme: ThetaScheme | StageScheme
    last_drop: Floats | None = None  # a dividend at expiry that the legs leave to the payoff


def grid_plan(contracts: Contracts, discretisation: Discretisation, xp: ArrayModule) -> GridPlan:
    """`contracts` are in error units. Calls and puts take any axis; other payoffs need their strikes on nodes."""
    axis, stencil, legs, scheme, last_drop = discretisation
    spots = axis.spots_at(axis.positions(xp), xp)
    payoff = payoff_of(contracts).moved_to(xp)
    is_american = xp.asarray(contracts.is_american)
    operator = operator_on(axis, contracts, stencil, implicit_share(scheme) * longest_step(legs), xp)
    drop = 0.0 if last_drop is None or not last_drop.any() else last_drop
    ends = spots if drop is not last_drop else xp.maximum(spots - xp.asarray(drop), 0.0)
    if axis.is_uniform:
        obstacle = obstacle_at(payoff, spots, axis, xp)
        coverage = xp.empty((0, contracts.size))
        cell = np.abs(axis.spacing[0]) * (contracts.strike + drop if axis.is_log else contracts.strike > 0)
        values = _averaged_kink(
            obstacle if ends is spots else payoff.line(BETWEEN, ends), xp.asarray(np.maximum(cell, TINY)), xp
        )
    else:
        paid = payoff.widened(_ON_STRIKE).at(ends, xp)  # a payoff with a drop has no early exercise
        coverage = _coverage(payoff, ends, xp.abs(xp.diff(spots, axis=0)), xp)
        # Where exercise is certain the value stands still. So even a projection sees the barrier at all times.
        is_certain = paid >= xp.asarray(certain_exercise_level(contracts))
        operator *= ~is_certain
        obstacle = obstacle_at(payoff, ends, axis, xp)
        values = xp.where(is_certain, 1.0, coverage) * paid + TINY
        coverage = xp.where(is_american, 1.0, coverage)
    return GridPlan(spots, values, obstacle, coverage, operator, is_american, legs, scheme)


def implicit_share(scheme: ThetaScheme | StageScheme) -> float:
    """Of a step, in its most implicit stage."""
    return max(share * theta for share, theta in scheme.stages) if isinstance(scheme, ThetaScheme) else 0.0


def obstacle_at(payoff: Payoff, spots: Array, axis: Axis, xp: ArrayModule) -> Array:
    if axis.is_uniform:
        return payoff.line(BETWEEN, spots)
    paid = payoff.widened(_ON_STRIKE).at(spots, xp)
    return xp.where(paid > _ON_STRIKE, paid, NEVER)


def _averaged_kink(line: Array, cell: Array, xp: ArrayModule) -> Array:
    """max(line, 0) averaged over each cell, which makes the error a smooth function of the grid's size."""
    overlap = xp.abs(line)
    overlap -= cell / 2
    xp.minimum(overlap, 0.0, out=overlap)
    overlap *= overlap
    overlap *= 0.5 / cell
    overlap += xp.maximum(line, TINY)
    return overlap


def _coverage(payoff: Payoff, spots: Array, widths: Array, xp: ArrayModule) -> Array:
    """1, except on a strike at which the payoff jumps: there, the share of the two adjacent cells that pays."""
    middles = (spots[1:] + spots[:-1]) / 2
    paying = xp.where(payoff.at(middles, xp) > 0, widths, 0.0)
    coverage = xp.ones(spots.shape)
    coverage[1:-1] = (paying[1:] + paying[:-1]) / (widths[1:] + widths[:-1])
    return coverage
