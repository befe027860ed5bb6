"""How far the nodes of a stage have to reach.

Beyond an edge the value is taken to be linear. That only errs on a path that goes from the spot to the edge and on to
a bend, such as the strike. So an edge need only lie half the reach beyond the midpoint of those two. Distances are
taken with the dividends so far added back, which can only shorten them.
"""

import math
from typing import NamedTuple

from gpupricer.kernels.lattice.outline import Outline
from gpupricer.kernels.lattice.periods import Turn
from gpupricer.kernels.lattice.stages import Plan, Stage, is_late
from gpupricer.kernels.terms.contract import Contract
from gpupricer.kernels.terms.market import flows_before, moves_at, moves_by
from gpupricer.lanes import Flags, Real, clamped, exp, filled, larger, log, smaller, span, sqrt, summed, traced, where

_SPREAD = 0.3  # of the bend at the strike by early exercise, in deviations
# A later stage may continue a line far beyond its edge, so even the slope there has to be right. In deviations.
_FOR_SLOPE = 0.7
_MARGIN = 5.5  # in cells


class Payments(NamedTuple):
    """The dividends before a time and after it, each discounted to today at the drift; and the first of those after."""

    before: Real
    after: Real
    first: Real
    first_time: Real

    def passing(self, turn: Turn, travel: Real) -> "Payments":
        present = turn.drop * exp(-travel)
        passed = Payments(larger(self.before - present, 0.0), self.after + present, turn.drop, turn.time)
        return where(turn.drop > 0.0, passed, self)


@traced
def all_payments(contract: Contract, plan: Plan) -> Payments:
    total = nothing = filled(plan.drift, 0.0)
    if contract.market is None:
        for index in span(0, contract.schedule.dividends.entries):
            time, amount = contract.paid(index)
            total = total + summed(amount * exp(-plan.drift * time))
    else:
        for index in range(contract.schedule.dividends.entries):
            time, amount = contract.paid(index)
            flows, moves = flows_before(contract, time), moves_by(contract, time)
            variance = flows.variance.at(time) + moves.variance - moves_at(contract, time).variance
            travel = flows.growth(time) + moves.log_kept - 0.5 * variance
            total = total + where(contract.has_drops, amount * exp(-travel), 0.0)
    return Payments(total / contract.strike, nothing, nothing, nothing)


def is_in_reach(plan: Plan, time: Real, travel: Real, payments: Payments, spot: Real) -> Flags:
    """Whether any node of the stage that starts at `time` could be at this spot."""
    distance = log((spot * exp(-travel) + payments.before) / plan.spot)
    return abs(distance) < plan.contract.volatility * (plan.reach * sqrt(time) + (_MARGIN + 2.0) * plan.pitch)


def window(plan: Plan, time: Real, travel: Real, stage: Stage, payments: Payments) -> tuple[Real, Real]:
    """The lowest and the highest spot at `time`, when the stage starts."""
    contract = plan.contract
    volatility, growth = contract.volatility, exp(travel)
    paid, owed, path = payments.before * growth, payments.after * growth, log(plan.spot) + travel
    cone, whole, is_put = plan.reach * volatility * sqrt(time), plan.reach * contract.deviation, contract.sign < 0.0

    # The strike bends the value where the drift will take the spot to it, and by early exercise also where it is.
    forward = exp(travel - plan.drift * contract.expiry)
    lowest, highest = log(smaller(forward, 1.0) + paid), log(larger(forward, 1.0) + owed + paid)
    # A put also bends where the spot is too low to pay its dividends, though less.
    is_ruined, roams = (owed > 0.0) & (path - log(owed + paid) < 0.8 * whole), _may_roam(plan.outline)
    lowest, highest = where(is_put & (roams | is_ruined), -math.inf, lowest), where(~is_put & roams, math.inf, highest)

    felt, spread = _felt(plan, stage, contract.expiry, plan.reach + _FOR_SLOPE), _spread(plan.outline, stage)
    bottom = larger(0.5 * (path + lowest - whole), lowest - felt) - spread
    top = smaller(0.5 * (path + highest + whole), highest + felt) + spread
    # Today's value is read off the nodes around the spot. A call's value is weighted by the spot, so it reaches higher.
    margin = where(is_late(plan, stage.end, plan.pitch), _MARGIN * volatility * stage.pitch_after, -math.inf)
    bottom = exp(smaller(clamped(bottom, path - cone, path + cone), path - margin))
    top = exp(larger(clamped(top, path - cone, path + cone + volatility * volatility * time), path + margin))
    # Those spots may be 0 once the dividends are taken off again.
    least = smaller(_linear_below(plan, time, stage, payments), where(roams, 0.1, 1.0) * bottom)
    return larger(bottom - paid, least), larger(top - paid, least)


def _is_early(contract: Contract) -> Flags:
    return contract.is_american | contract.has_exercise_dates


def _may_roam(outline: Outline) -> Flags:
    """With a yield, what exercise earns changes with the spot, and that can put a boundary anywhere in the money."""
    contract, flows = outline.contract, outline.flows
    earned = where(contract.sign < 0.0, flows.least_rate, flows.least_yield)
    lost = where(contract.sign < 0.0, flows.most_yield, flows.most_rate)
    is_unpinned = contract.has_dividends | (earned < larger(lost, 0.0))
    has_yield = (flows.least_yield != 0.0) | (flows.most_yield != 0.0)
    return _is_early(contract) & ((has_yield & is_unpinned) | outline.is_scaled)


def _spread(outline: Outline, stage: Stage) -> Real:
    contract = outline.contract
    early = where(_is_early(contract), _SPREAD * contract.volatility * sqrt(contract.expiry - stage.end), 0.0)
    return early + outline.flows.wobble


def _felt(plan: Plan, stage: Stage, since: Real, reach: Real) -> Real:
    """How far a kink from that time has spread by the end of the stage, or else the nodes that mended it."""
    return plan.contract.volatility * larger(
        reach * sqrt(since - stage.end) + 2.0 * stage.pitch, 8.0 * stage.pitch_before
    )


def _linear_below(plan: Plan, time: Real, stage: Stage, payments: Payments) -> Real:
    """A put's lowest kink is at its next dividend; and otherwise that is at the strike."""
    contract, is_paying = plan.contract, (plan.contract.sign < 0.0) & (payments.first > 0.0)
    kink, since = where(is_paying, (payments.first, payments.first_time), (1.0, contract.expiry))
    felt = _felt(plan, stage, since, plan.reach + where(kink < 0.1, -1.0, _FOR_SLOPE))  # a low kink is a slight one
    spot = kink * exp(-larger(plan.drift, 0.0) * (since - time) - felt - _spread(plan.outline, stage))
    # A put that is held for the dividend is still exercised where the interest until then is worth more than the spot.
    interest = where(is_paying & plan.is_free & (contract.rate > 0.0), contract.rate * (since - stage.end), math.inf)
    return larger(smaller(spot, 0.3 * interest), plan.accuracy.negligible)
