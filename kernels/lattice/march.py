"""From the expiry back to today, a stage at a time."""

import math
from typing import NamedTuple

from gpupricer.kernels.lattice.diffusion import diffuse
from gpupricer.kernels.lattice.events import find_kink, resample
from gpupricer.kernels.lattice.mesh import LEAST_NODES, MOST_NODES, ROWS, Curve, Mesh
from gpupricer.kernels.lattice.outline import Outline
from gpupricer.kernels.lattice.periods import Period, VaryingPeriod, last_period
from gpupricer.kernels.lattice.stages import Accuracy, Plan, is_late, next_stage, planned
from gpupricer.kernels.lattice.window import all_payments, is_in_reach, window
from gpupricer.kernels.terms.contract import Contract
from gpupricer.kernels.terms.market import escrow_after, risky_spot, without_slopes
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
    plain,
    scratch,
    smaller,
    traced,
    variables,
    where,
)

# In updates of a node. A contract that needs more is left to the refined grid.
MOST_WORK = 4e6
STEPS_PER_EVENT = 20.0  # a move to new nodes costs about this many
_NEAR = 3.0  # cells beyond the spot's own, on either side
_ROUNDING = 1e-12


class Excess(NamedTuple):
    """The price less ω(S - K), and its first three derivatives in the spot."""

    value: Real
    slope: Real
    curvature: Real
    speed: Real


@traced
def march(contract: Contract, outline: Outline, accuracy: Accuracy, is_open: Flags) -> tuple[Excess, Flags]:
    """Today's excess, and whether the lattice had room for the contract."""
    plan, zero = planned(outline, accuracy), filled(contract.volatility, 0.0)
    payments, period = all_payments(without_slopes(contract), plan), last_period(contract, plan.contract.volatility)
    # Each has two halves, of which `front` and `side` say where the current one starts.
    values, growths = scratch(2 * ROWS, zero), scratch(2 * ROWS, zero)
    front = side = 0

    # After the expiry the option is worth nothing.
    mesh = Mesh(zero + 1.0, zero + 1.0, filled(plan.spot, LEAST_NODES - 1.0), zero + 1.0)
    for node in range(LEAST_NODES):
        growths[node], values[node] = math.exp(node), -contract.sign * math.expm1(node)

    found, work = Excess(zero, *[plain(zero)] * 3), plain(zero)
    time, age = where(is_open, contract.expiry, 0.0), contract.expiry
    anchor, finest = filled(plan.spot, 1.0), plan.pitch  # a node of every mesh, and the pitch that zooming has reached
    while any_lane(time > 0.0):
        later, is_due = Curve(mesh, values.after(front), growths.after(side)), is_late(plan, time, finest)
        travel = period.travel(plan.drift, time)
        if any_lane(plan.is_free & is_due):
            spot = (plan.spot - payments.before) * exp(travel)
            is_near = _is_near_boundary(plan, time, spot, payments.before + _unpaid_in_kind(contract, period), later)
            finest = where(is_due & is_near & (finest > accuracy.finest_zoom * plan.pitch), 0.5 * finest, finest)
        turn, period = period.turned(contract, plan.contract.volatility, time)
        payments, kink = payments.passing(turn, travel), find_kink(contract.sign, turn, later)
        travel = period.travel(plan.drift, time)
        kink = kink._replace(
            exists=turn.is_expiry | (kink.exists & is_in_reach(plan, time, travel, payments, kink.spot))
        )

        squeeze = larger(anchor / (anchor + turn.drop), 0.3)  # of the bends that lie beyond a dividend
        age = age * squeeze * squeeze
        age_at_event = where(turn.is_event & ~turn.is_expiry, age, math.inf)
        age, anchor = where(kink.exists, (0.0, kink.spot), (age, anchor + turn.fall_to(anchor)))
        last_pitch = plain(mesh.spacing) / plan.contract.volatility
        stage = next_stage(plan, time, period.start, age, age_at_event, last_pitch, finest)
        spacing = period.volatility_of(contract) * stage.pitch
        start = _mesh_over(window(plan, time, travel, stage, payments), anchor, spacing)

        work = work + start.last * (stage.steps + STEPS_PER_EVENT)
        is_going = (time > 0.0) & (start.last < MOST_NODES) & (work <= MOST_WORK)
        is_open = is_open & (is_going | (time <= 0.0))
        start = start._replace(last=where(is_going, start.last, LEAST_NODES - 1.0))
        front, side = ROWS - front, ROWS - side
        resample(contract.sign, turn, kink, later, start, values.after(front), growths.after(side))
        steps = where(is_going, stage.steps, 0.0)
        is_free = plan.is_free & period.allows_exercise(contract)
        mesh, front = diffuse(
            contract, period, is_free, start, time, time - stage.end, steps, values, growths.after(side), front
        )

        anchor, age = anchor * plain(mesh.lowest) / plain(start.lowest), age + time - stage.end
        time = where(is_going, stage.end, 0.0)
        if any_lane(is_going & (time <= 0.0)):
            today = _read(
                plan,
                risky_spot(contract) / contract.strike,
                is_free,
                Curve(mesh, values.after(front), growths.after(side)),
            )
            found = where(is_going & (time <= 0.0), today, found)
    strike = contract.strike
    return Excess(found.value * strike, found.slope, found.curvature / strike, found.speed / strike / strike), is_open


def _mesh_over(ends: tuple[Real, Real], anchor: Real, spacing: Real) -> Mesh:
    bottom, top = (floor(log(end / anchor, rough=True) / plain(spacing) + 1e-7) for end in ends)
    return Mesh(anchor * exp(bottom * spacing), spacing, larger(top + 1.0 - bottom, LEAST_NODES - 1.0), 1.0)


def _is_near_boundary(plan: Plan, time: Real, spot: Real, unpaid: Real, curve: Curve) -> Flags:
    """Now, or before the time is up. `unpaid` is what the march has yet to meet of the dividends."""
    contract, (below, above) = plan.contract, curve.around(spot, _NEAR)
    loss = 1.2 * time * contract.sign * (contract.dividend_yield * spot - contract.rate)
    # A dividend takes its amount off a call's excess. It adds that to a put's, until waiting has used it up.
    is_low = smaller(below, above) <= larger(loss, 0.0) + where(contract.sign > 0.0, unpaid, 0.0)
    is_lifted = (contract.sign < 0.0) & (unpaid > _ROUNDING) & (unpaid < 1.2 * loss)
    return plan.is_free & is_low & ((larger(below, above) > _ROUNDING) | is_lifted)


def _unpaid_in_kind(contract: Contract, period: Period) -> Real:
    """About what the proportional and the escrowed dividends up to the period pay."""
    if not isinstance(period, VaryingPeriod):
        return 0.0
    contract = without_slopes(contract)
    escrowed = escrow_after(contract, 0.0) - escrow_after(contract, period.date)
    return (escrowed - period.log_kept * contract.spot) / contract.strike


def _read(plan: Plan, spot: Real, is_free: Flags, curve: Curve) -> Excess:
    position = curve.mesh.position(plan.spot)
    slope = curve.without_slopes().piece(position)(Dual(Dual(variables(plan.spot)[0], (1.0,)), (1.0,))).slopes[0]
    held = Excess(curve.piece(position)(spot), plain(slope), plain(slope.slopes[0]), slope.slopes[0].slopes[0])
    is_exercised = is_free & (larger(*curve.around(plan.spot, 0.0)) <= 0.0)
    return where(is_exercised, Excess(0.0, 0.0, 0.0, 0.0), held)
