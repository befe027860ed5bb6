"""From the expiry back to today, a stage at a time.

Each turn of the loop meets what is due at `time`, chooses the next stage's nodes, moves the values onto those, and
steps to the stage's end. Each lane is at its own time.
"""

import math
from typing import NamedTuple

from gpupricer.kernels.lattice.diffusion import diffuse
from gpupricer.kernels.lattice.mesh import LEAST_NODES, MOST_NODES, Interpolant, Mesh, rows_for_mesh
from gpupricer.kernels.lattice.outline import Outline
from gpupricer.kernels.lattice.periods import Period, VaryingPeriod, last_period
from gpupricer.kernels.lattice.stages import Accuracy, MarchPlan, is_late, next_stage, planned
from gpupricer.kernels.lattice.transitions import find_kink, resample
from gpupricer.kernels.lattice.window import all_payments, is_in_reach, window
from gpupricer.kernels.terms.contract import Contract
from gpupricer.kernels.terms.varying import escrow_after, risky_spot, without_slopes
from gpupricer.lanes import (
    Dual,
    Flags,
    Real,
    any_lane,
    exp,
    filled,
    floor,
    larger,
    log,
    outgrow,
    plain,
    real,
    room,
    scratch,
    slope_of,
    smaller,
    traced,
    variables,
    where,
)

# In updates of a node. A contract that needs more is left to the refined grid.
MOST_WORK = 4e6
STEPS_PER_DATE = 20.0  # a move to new nodes costs about this many
_NEAR = 3.0  # a boundary within this many cells of the spot's own is beside it
_ROUNDING = 1e-12
_CLEAR_LOSS = 5.0  # times the allowed error: a cost of waiting that leaves no doubt


class Excess(NamedTuple):
    """The price less ω(S - K), and its first three derivatives in the spot."""

    value: Real
    slope: Real
    curvature: Real
    speed: Real


class MarchResult(NamedTuple):
    excess: Excess  # today's
    fits: Flags  # whether the lattice had room for the contract
    is_clearly_exercised: Flags  # today, by a margin that no finer lattice could overturn


@traced
def march(contract: Contract, outline: Outline, accuracy: Accuracy, is_open: Flags) -> MarchResult:
    plan, zero = planned(outline, accuracy), filled(contract.volatility, 0.0)
    payments = all_payments(without_slopes(contract), plan)
    period = last_period(contract, plan.contract.volatility)
    # Each has two halves. The current half of `values` starts at `front`, and that of `growths` at `side`.
    half = rows_for_mesh()
    values, growths = scratch(2 * half, zero), scratch(2 * half, zero)
    front = side = 0

    # After the expiry the option is worth nothing.
    mesh = Mesh(zero + 1.0, zero + 1.0, filled(plan.spot, LEAST_NODES - 1.0), zero + 1.0)
    for node in range(LEAST_NODES):
        growths[node], values[node] = math.exp(node), -contract.sign * math.expm1(node)

    found, work = Excess(zero, *[plain(zero)] * 3), plain(zero)
    time = where(is_open, contract.expiry, 0.0)
    age = contract.expiry  # of the last kink
    anchor = filled(plan.spot, 1.0)  # where that kink has moved to. Every mesh has a node there.
    finest = plan.scaled_spacing  # what zooming has reached
    is_clear = time < 0.0  # whether the last stage so far began well within the exercise region
    while any_lane(time > 0.0):
        later = Interpolant(mesh, values.after(front), growths.after(side))
        is_due = is_late(plan, time, finest)
        travel = period.travel(plan.drift, time)
        is_clear = is_clear & (time <= 0.0)
        if any_lane(plan.exercises_early & is_due):
            spot = (plan.spot - payments.before) * exp(travel)
            waited = larger(time, period.date_at(time)) if isinstance(period, VaryingPeriod) else time
            is_near, is_inside = _boundary_beside(
                plan, waited, spot, payments.before + _unpaid_in_kind(contract, period), later
            )
            may_zoom = is_due & (finest > accuracy.finest_zoom * plan.scaled_spacing)
            finest = where(may_zoom & is_near, 0.5 * finest, finest)
            is_clear = where(is_due & (time > 0.0), is_inside, is_clear)
        transition, period = period.crossed(contract, plan.contract.volatility, time)
        payments = payments.passing(transition, travel)
        kink = find_kink(contract.sign, transition, later)
        travel = period.travel(plan.drift, time)
        is_felt = kink.exists & is_in_reach(plan, time, travel, payments, kink.spot)
        kink = kink._replace(exists=transition.is_expiry | is_felt)

        # Adding a dividend back to the spot narrows a kink in ln S, as if it were younger.
        squeeze = larger(anchor / (anchor + transition.drop), 0.3)
        age = age * squeeze * squeeze
        age_at_date = where(transition.is_date & ~transition.is_expiry, age, math.inf)
        age, anchor = where(kink.exists, (0.0, kink.spot), (age, anchor + transition.fall_to(anchor)))
        last_spacing = plain(mesh.spacing) / plan.contract.volatility
        stage = next_stage(plan, time, period, age, age_at_date, last_spacing, finest)
        spacing = period.volatility_of(contract) * stage.scaled_spacing
        start = _mesh_over(window(plan, time, travel, stage, payments), anchor, spacing)

        work = work + start.last * (stage.steps + STEPS_PER_DATE)
        outgrow((time > 0.0) & (start.last >= real(room(MOST_NODES))), MOST_NODES)
        is_going = (time > 0.0) & (start.last < MOST_NODES) & (work <= MOST_WORK)
        is_open = is_open & (is_going | (time <= 0.0))
        start = start._replace(last=where(is_going, start.last, LEAST_NODES - 1.0))
        front, side = half - front, half - side
        resample(contract.sign, transition, kink, later, start, values.after(front), growths.after(side))
        steps = where(is_going, stage.steps, 0.0)
        exercises_early = plan.exercises_early & period.allows_exercise(contract)
        mesh, front = diffuse(
            contract, period, exercises_early, start, time, time - stage.end, steps, values, growths.after(side), front
        )

        anchor, age = anchor * plain(mesh.lowest) / plain(start.lowest), age + time - stage.end
        time = where(is_going, stage.end, 0.0)
        if any_lane(is_going & (time <= 0.0)):
            final = Interpolant(mesh, values.after(front), growths.after(side))
            today = _read(plan, risky_spot(contract) / contract.strike, exercises_early, final)
            found = where(is_going & (time <= 0.0), today, found)
    strike = contract.strike
    excess = Excess(found.value * strike, found.slope, found.curvature / strike, found.speed / strike / strike)
    return MarchResult(excess, is_open, is_clear & (found.value == 0.0) & ~contract.is_varying)


def _mesh_over(ends: tuple[Real, Real], anchor: Real, spacing: Real) -> Mesh:
    """Nodes that cover both ends, of which one is at `anchor`."""
    bottom, top = (floor(log(end / anchor, rough=True) / plain(spacing) + 1e-7) for end in ends)
    return Mesh(anchor * exp(bottom * spacing), spacing, larger(top + 1.0 - bottom, LEAST_NODES - 1.0), 1.0)


def _boundary_beside(plan: MarchPlan, time: Real, spot: Real, unpaid: Real, curve: Interpolant) -> tuple[Flags, Flags]:
    """Whether the exercise boundary is beside the spot, or will be by today; and whether it is instead well beyond it.

    `unpaid` is the sum of the dividends that the march has yet to meet.
    """
    contract, (below, above) = plan.contract, curve.around(spot, _NEAR)
    loss = 1.2 * time * contract.sign * (contract.dividend_yield * spot - contract.rate)
    # A dividend takes its amount off a call's excess. It adds that to a put's, until waiting has used it up.
    is_low = smaller(below, above) <= larger(loss, 0.0) + where(contract.sign > 0.0, unpaid, 0.0)
    is_lifted = (contract.sign < 0.0) & (unpaid > _ROUNDING) & (unpaid < 1.2 * loss)
    is_held = larger(below, above) > _ROUNDING
    is_inside = ~is_held & (0.5 * loss - unpaid > _CLEAR_LOSS * plan.accuracy.allowed)
    return plan.exercises_early & is_low & (is_held | is_lifted), plan.exercises_early & is_inside


def _unpaid_in_kind(contract: Contract, period: Period) -> Real:
    """About what the proportional and the escrowed dividends up to the period pay."""
    if not isinstance(period, VaryingPeriod):
        return 0.0
    contract = without_slopes(contract)
    escrowed = escrow_after(contract, 0.0) - escrow_after(contract, period.date)
    return (escrowed - period.log_kept * contract.spot) / contract.strike


def _read(plan: MarchPlan, spot: Real, exercises_early: Flags, curve: Interpolant) -> Excess:
    """The excess at the spot, with its derivatives, from the polynomial through the nodes around it."""
    position = curve.mesh.position(plan.spot)
    (once,) = variables(plan.spot)
    thrice = Dual(Dual(once, (1.0,)), (1.0,))  # three duals deep, for three derivatives
    first = slope_of(curve.without_slopes().piece(position)(thrice))
    second = slope_of(first)
    held = Excess(curve.piece(position)(spot), plain(first), plain(second), slope_of(second))
    is_exercised = exercises_early & (larger(*curve.around(plan.spot, 0.0)) <= 0.0)
    return where(is_exercised, Excess(0.0, 0.0, 0.0, 0.0), held)
