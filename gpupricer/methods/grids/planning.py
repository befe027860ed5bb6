"""Turns contracts and a mesh into a grid plan, and the marched plan into prices."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Array, ArrayModule, Floats
from gpupricer.backends.base import Backend
from gpupricer.backends.plans import NEVER, TINY, GridPlan, Legs, StageScheme, ThetaScheme
from gpupricer.methods.grids.axis import Axis
from gpupricer.methods.grids.exercise_region import certain_exercise_level
from gpupricer.methods.grids.readout import Reading, read_window
from gpupricer.methods.grids.stencil import operator_on
from gpupricer.methods.grids.time_steps import longest_step
from gpupricer.model.contracts import Contracts
from gpupricer.model.payoffs import BETWEEN, Payoff, payoff_of

_ON_STRIKE = 1e-13


class Mesh(NamedTuple):
    """How a chunk is cut up in space and in time. It stays the same when the contracts are bumped."""

    axis: Axis
    stencil: str
    legs: Legs
    scheme: ThetaScheme | StageScheme
    last_drop: Floats | None = None  # a dividend at expiry that the legs leave to the payoff


def grid_plan(contracts: Contracts, mesh: Mesh, xp: ArrayModule) -> GridPlan:
    """`contracts` are in error units. Calls and puts take any axis; other payoffs need their strikes on nodes."""
    axis, stencil, legs, scheme, last_drop = mesh
    spots = axis.spots_at(axis.positions(xp), xp)
    payoff = payoff_of(contracts).moved_to(xp)
    is_american = xp.asarray(contracts.is_american)
    weight = max(share * theta for share, theta in scheme.stages) if isinstance(scheme, ThetaScheme) else 0.0
    operator = operator_on(axis, contracts, stencil, weight * longest_step(legs), xp)
    drop = 0.0 if last_drop is None or not last_drop.any() else last_drop
    ends = spots if drop is not last_drop else xp.maximum(spots - xp.asarray(drop), 0.0)
    if axis.is_uniform:
        obstacle = payoff.line(BETWEEN, spots)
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
        obstacle = xp.where(paid > _ON_STRIKE, paid, NEVER)
        values = xp.where(is_certain, 1.0, coverage) * paid + TINY
        coverage = xp.where(is_american, 1.0, coverage)
    return GridPlan(spots, values, obstacle, coverage, operator, is_american, legs, scheme)


def grid_reader(spot: Floats, mesh: Mesh, backend: Backend) -> Callable[[Contracts], Reading]:
    """A function that plans, marches and reads at the spot."""
    xp, axis = backend.xp, mesh.axis
    window = axis.window(spot)
    spots = axis.spots_at(axis.positions(np, window), np)
    nearby = xp.asarray(window)

    def read(contracts: Contracts) -> Reading:
        values, iterations = backend.march_grid(grid_plan(contracts, mesh, xp))
        rows = backend.download(xp.vstack([xp.take_along_axis(values, nearby, axis=0), iterations]))
        reading = read_window(contracts, spots, np.where(np.isnan(rows[-1]), np.nan, rows[:-1]))
        return reading._replace(stalled=0 * rows[-1])

    return read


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
