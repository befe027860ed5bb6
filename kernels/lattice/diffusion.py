"""The steps between two events."""

import math
from typing import NamedTuple

from gpupricer.kernels.lattice.mesh import ROWS, Mesh
from gpupricer.kernels.lattice.periods import Growth, Period
from gpupricer.kernels.terms.contract import Contract
from gpupricer.lanes import (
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

# A moving boundary adds a cubic to its parabola. This share of a node's last change makes up for it, on average.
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
    is_free: Flags,
    mesh: Mesh,
    time: Real,
    duration: Real,
    steps: Real,
    values: Rows,
    growths: Rows,
    front: Index,
) -> tuple[Mesh, Index]:
    """Steps between the two halves of `values`, from the one at `front`. Gives the new mesh, and the half that has it.

    `is_free` says where the holder may want to exercise on the way. A lane that has taken its steps stands still.
    """
    step, volatility = duration / larger(steps, 1.0), period.volatility_of(contract)
    # The spacing carries the volatility's slope, so this has none.
    side = plain(0.5 * step * volatility * volatility / (mesh.spacing * mesh.spacing))
    up, down = growths[1], 1.0 / growths[1]
    # The nodes move by just what makes the step exact for the stock, as it is for cash.
    widening = 1.0 + side * (up + down - 2.0)
    growth, change = period.steps(contract, time, step)
    lowest, grown = mesh.lowest, like(growth.interest, contract.sign)  # the values are kept undiscounted
    least, top, has_yield = where(is_free, 0.0, -math.inf), highest(mesh.last), _has_yield(contract)
    for taken in range(highest(steps)):
        is_going = real(taken) < steps
        lowest = where(is_going, lowest * (widening * growth.undone), lowest)
        cash_loss, grown = grown * (1.0 - growth.interest), grown * growth.interest
        weights = where(is_going, _Step(side, cash_loss, lowest * grown * (1.0 - growth.leak)), _Step(0.0, 0.0, 0.0))
        if change is not None:
            growth = Growth(growth.interest * change.interest, growth.leak * change.leak, growth.undone * change.undone)
        source, target = values.after(front), values.after(ROWS - front)
        if has_yield:
            _step(weights, is_free, source, target, top, growths)
        else:
            _step(weights, is_free, source, target, top, None)
        ends = target.after(mesh.last - 2.0)
        target[0] = larger(least, target[1] + (target[1] - target[2]) * down)
        ends[2] = larger(least, ends[1] + (ends[1] - ends[0]) * up)
        front = ROWS - front
    return mesh._replace(lowest=lowest, discount=like(lowest, period.discount(contract, time, duration))), front


def _has_yield(contract: Contract) -> Flags:
    """In any lane. That of a future has a slope even where it is 0."""
    has_yield = any_lane((plain(contract.dividend_yield) != 0.0) | (contract.is_future > 0.0))
    return has_yield if contract.market is None else has_yield | (contract.market.yields.points.entries > 0)


def _held(weights: _Step, source: Rows, node: Index, growths: Rows | None) -> tuple[Real, Real]:
    """The excess from waiting one step, and the loss in that. Without a yield, no growths are needed."""
    loss = weights.cash_loss if growths is None else weights.stock_loss * growths[node] + weights.cash_loss
    return weights.side * (source[node - 1] + source[node + 1]) + (
        (1.0 - 2.0 * weights.side) * source[node] - loss
    ), loss


@traced
def _step(weights: _Step, is_free: Flags, source: Rows, target: Rows, top: Index, growths: Rows | None) -> None:
    if any_lane(is_free):
        least, ceiling = where(is_free, 0.0, -math.inf), 0.5 / weights.side
        for node in span(1, top):
            held, loss = _held(weights, source, node, growths)
            target[node] = larger(least, held)
            is_close = (held > -0.5 * loss) & (held < ceiling * loss)
            if seldom(is_close):
                mended = _beside_boundary(weights.side, held, loss, source[node - 1], source[node], source[node + 1])
                target[node] = where(is_close & is_free, mended, larger(least, held))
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
