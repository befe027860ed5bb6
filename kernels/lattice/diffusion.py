"""The explicit steps of one stage.

Each node becomes `side` times each neighbour plus 1 - 2·side times itself, less the interest and the yield that are
lost by not exercising. An American's excess is then raised to 0.
"""

import math
from typing import NamedTuple

from gpupricer.kernels.lattice.mesh import Mesh, rows_for_mesh
from gpupricer.kernels.lattice.periods import Period, VaryingPeriod
from gpupricer.kernels.terms.contract import Contract
from gpupricer.lanes import (
    Dual,
    Flags,
    Index,
    Real,
    Rows,
    any_lane,
    highest,
    larger,
    like,
    plain,
    real,
    seldom,
    smaller,
    span,
    sqrt,
    traced,
    where,
)

# Beside a moving boundary the excess is a parabola plus a cubic. On average, this share of a node's last change makes
# up for the cubic.
_FOR_MOTION = 0.5
# A node counts as exercised up to this share of a step's loss. A move to new nodes leaves rounding of either sign on
# one that was exactly 0, and a test against 0 would let that choose between two formulas.
_EXERCISED = 1e-6


class _Step(NamedTuple):
    side: Real  # the weight of each neighbour
    cash_loss: Real  # what waiting costs at a node is this, plus the next times the node's growth
    stock_loss: Real


@traced
def diffuse(
    contract: Contract,
    period: Period,
    exercises_early: Flags,
    mesh: Mesh,
    time: Real,
    duration: Real,
    steps: Real,
    values: Rows,
    growths: Rows,
    front: Index,
) -> tuple[Mesh, Index]:
    """Takes `steps` steps back from `time`. Gives the new mesh, and where its values start.

    `values` has two halves, which take turns as the source and the target; `front` is where the source starts.
    `growths` has each node's spot over the lowest. A lane that has taken its own steps stands still.
    """
    step, volatility = duration / larger(steps, 1.0), period.volatility_of(contract)
    # The spacing carries the volatility's slope, so this has none.
    side = plain(0.5 * step * volatility * volatility / (mesh.spacing * mesh.spacing))
    up, down = growths[1], 1.0 / growths[1]
    # The nodes move by just what makes the step exact for the stock, as it is for cash.
    widening = 1.0 + side * (up + down - 2.0)
    growth, change = period.steps(contract, time, step)
    lowest = mesh.lowest
    grown = like(growth.interest, contract.sign)  # ω with the interest so far, for the values are kept undiscounted
    least = where(exercises_early, 0.0, -math.inf)
    top, half, has_yield = highest(mesh.last), rows_for_mesh(), _has_yield(contract)
    if isinstance(period, VaryingPeriod) and isinstance(volatility, Dual) and any_lane(period.is_still):
        # A still period has no variance for the spacing to carry the slope of, so a step that changes no value does.
        variance = period.coefficients.variance.slope * (period.pace * duration)
        sloped = where(
            period.is_still & (steps > 0.0), 0.5 * (variance - plain(variance)) / (mesh.spacing * mesh.spacing), 0.0
        )
        _add_slopes(sloped, values.after(front), values.after(half - front), mesh.last, up)
        lowest, front = lowest * (1.0 + sloped * (up + down - 2.0)), half - front
    for taken in range(highest(steps)):
        is_going = real(taken) < steps
        lowest = where(is_going, lowest * (widening * growth.inverse_growth), lowest)
        cash_loss = grown * (1.0 - growth.interest)
        grown = grown * growth.interest
        stock_loss = lowest * grown * (1.0 - growth.dividend_discount)
        weights = where(is_going, _Step(side, cash_loss, stock_loss), _Step(0.0, 0.0, 0.0))
        if change is not None:
            growth = growth.times(change)
        source, target = values.after(front), values.after(half - front)
        if has_yield:
            _step(weights, exercises_early, source, target, top, growths)
        else:
            _step(weights, exercises_early, source, target, top, None)
        # Beyond each end the excess is linear in the spot.
        ends = target.after(mesh.last - 2.0)
        target[0] = larger(least, target[1] + (target[1] - target[2]) * down)
        ends[2] = larger(least, ends[1] + (ends[1] - ends[0]) * up)
        front = half - front
    discount = like(lowest, period.discount(contract, time, duration))
    return mesh._replace(lowest=lowest, discount=discount), front


@traced
def _add_slopes(side: Real, source: Rows, target: Rows, last: Real, up: Real) -> None:
    """A step whose `side` is 0, but has slopes. Beyond each end the excess is linear in the spot."""
    for node in span(1, highest(last)):
        target[node], _ = _held(_Step(side, 0.0, 0.0), source, node, None)
    ends, bend = source.after(last - 1.0), side * (up + 1.0 / up - 2.0)
    target[0] = source[0] + bend * (source[1] - source[0]) / (up - 1.0)
    target.after(last)[0] = ends[1] + bend * (ends[1] - ends[0]) * up / (up - 1.0)


def _has_yield(contract: Contract) -> Flags:
    """Whether any lane has one. A future's has a slope even where it is 0."""
    has_yield = any_lane((plain(contract.dividend_yield) != 0.0) | (contract.is_future > 0.0))
    return has_yield if contract.varying is None else has_yield | (contract.varying.yields.points.entries > 0)


def _held(weights: _Step, source: Rows, node: Index, growths: Rows | None) -> tuple[Real, Real]:
    """The excess from waiting one step, and the loss in that. Without a yield, no growths are needed."""
    loss = weights.cash_loss if growths is None else weights.stock_loss * growths[node] + weights.cash_loss
    from_neighbours = weights.side * (source[node - 1] + source[node + 1])
    return from_neighbours + ((1.0 - 2.0 * weights.side) * source[node] - loss), loss


@traced
def _step(weights: _Step, exercises_early: Flags, source: Rows, target: Rows, top: Index, growths: Rows | None) -> None:
    """One step of the inner nodes, below `top`."""
    if any_lane(exercises_early):
        least, ceiling = where(exercises_early, 0.0, -math.inf), 0.5 / weights.side
        for node in span(1, top):
            held, loss = _held(weights, source, node, growths)
            target[node] = larger(least, held)
            is_close = (held > -0.5 * loss) & (held < ceiling * loss)
            if seldom(is_close):
                corrected = _beside_boundary(weights.side, held, loss, source[node - 1], source[node], source[node + 1])
                target[node] = where(is_close & exercises_early, corrected, larger(least, held))
    else:
        for node in span(1, top):
            target[node], _ = _held(weights, source, node, growths)


def _beside_boundary(side: Real, held: Real, loss: Real, below: Real, here: Real, above: Real) -> Real:
    """The excess at a node within a cell of the exercise boundary.

    There the excess is a parabola, but an exercised neighbour holds 0 and not its other arm. With the boundary d cells
    away and k = 1 / (2·side), the excess is k·d²·loss, whereas the step gives ((k - ½)d² + d - ½)·loss. Solving that
    for d puts the node back on the parabola, and raises the order to three.

    A boundary that crosses many cells in a step leaves a kink instead. Averaging that over its cell keeps rho smooth.
    """
    k = 0.5 / side
    d = (sqrt((4.0 * k - 2.0) * (held * (1.0 / loss) + 0.5) + 1.0) - 1.0) * (1.0 / (2.0 * k - 1.0))
    lifted = k * d * d * loss
    lifted = lifted + (6.0 * _FOR_MOTION * side) * (1.0 - d) * (lifted - here)
    slope = smaller(0.5 * abs(above - below), loss)
    overlap = 0.5 * slope - abs(held)
    averaged = larger(0.0, held) + where(overlap > 0.0, overlap * overlap / (2.0 * slope), 0.0)
    return where(smaller(below, above) <= _EXERCISED * loss, larger(averaged, lifted), averaged)
