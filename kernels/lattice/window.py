"""How far the nodes of a stage have to reach.

Beyond an edge the value is taken to be linear. That only errs on a path that goes from the spot to the edge and back to
where the value is curved, as it is at the strike. By the reflection principle, an edge therefore need only lie half the
reach beyond the midpoint of those two. Distances are taken with the dividends so far added back, which can only shorten
them.
"""

import math
from typing import NamedTuple

from gpupricer.kernels.lattice.outline import Outline
from gpupricer.kernels.lattice.periods import Transition
from gpupricer.kernels.lattice.stages import MarchPlan, Stage, is_late
from gpupricer.kernels.terms.contract import Contract
from gpupricer.kernels.terms.varying import coefficients_before, jumps_at, jumps_by
from gpupricer.lanes import Flags, Real, clamped, exp, filled, larger, log, smaller, span, sqrt, summed, traced, where

_SPREAD = 0.3  # in standard deviations: how far early exercise spreads the value's curvature
# A later stage may continue a line far beyond its edge, so even the slope there has to be right.
_FOR_SLOPE = 0.7  # the standard deviations that this adds to the reach
_NONE, _LEAST_ROAMING_REACH = 1e-100, 2.0  # the size of a kink that is not there; and in standard deviations
_MARGIN = 5.5  # the cells on each side of the spot that reading today's value needs


class Payments(NamedTuple):
    """The cash dividends, split at the time that the march has reached, in units of the strike.

    `before` and `after` are sums, discounted to today at the drift. `first` is the amount of the first one after that
    time.
    """

    before: Real
    after: Real
    first: Real
    first_time: Real

    def passing(self, transition: Transition, travel: Real) -> "Payments":
        """Moves any dividend of the transition from before to after."""
        present = transition.drop * exp(-travel)
        passed = Payments(larger(self.before - present, 0.0), self.after + present, transition.drop, transition.time)
        return where(transition.drop > 0.0, passed, self)


@traced
def all_payments(contract: Contract, plan: MarchPlan) -> Payments:
    total = nothing = filled(plan.drift, 0.0)
    if contract.varying is None:
        for index in span(0, contract.lists.dividends.entries):
            time, amount = contract.paid(index)
            total = total + summed(amount * exp(-plan.drift * time))
    else:
        for index in range(contract.lists.dividends.entries):
            time, amount = contract.paid(index)
            coefficients, jumps = coefficients_before(contract, time), jumps_by(contract, time)
            variance = coefficients.variance.at(time) + jumps.variance - jumps_at(contract, time).variance
            travel = coefficients.growth(time) + jumps.log_kept - 0.5 * variance
            total = total + where(contract.has_drops, amount * exp(-travel), 0.0)
    return Payments(total / contract.strike, nothing, nothing, nothing)


def is_in_reach(plan: MarchPlan, time: Real, travel: Real, payments: Payments, spot: Real) -> Flags:
    """Whether any node of the stage that starts at `time` could be at this spot."""
    distance = log((spot * exp(-travel) + payments.before) / plan.spot)
    return abs(distance) < plan.contract.volatility * (plan.reach * sqrt(time) + (_MARGIN + 2.0) * plan.scaled_spacing)


def window(plan: MarchPlan, time: Real, travel: Real, stage: Stage, payments: Payments) -> tuple[Real, Real]:
    """The lowest and the highest spot at `time`, when the stage starts."""
    contract = plan.contract
    volatility, growth = contract.volatility, exp(travel)
    paid, owed = payments.before * growth, payments.after * growth
    median = log(plan.spot) + travel  # of ln S at `time`
    reach_so_far = plan.reach * volatility * sqrt(time)
    whole_reach = plan.reach * contract.total_volatility
    is_put = contract.sign < 0.0

    # The strike bends the value where the drift will take the spot to it, and by early exercise also where it is.
    forward = exp(travel - plan.drift * contract.expiry)
    lowest, highest = log(smaller(forward, 1.0) + paid), log(larger(forward, 1.0) + owed + paid)
    # A put also bends where the spot is too low to pay its dividends, though less.
    is_ruined = (owed > 0.0) & (median - log(owed + paid) < 0.8 * whole_reach)
    lowest = where(is_put & is_ruined, -math.inf, lowest)

    kink_reach = _kink_reach(plan, stage, contract.expiry, plan.reach + _FOR_SLOPE)
    spread = _spread(plan.outline, stage)
    bottom = larger(0.5 * (median + lowest - whole_reach), lowest - kink_reach) - spread
    top = smaller(0.5 * (median + highest + whole_reach), highest + kink_reach) + spread
    roaming = _roaming_kink(plan.outline)
    roaming_reach = sqrt(larger(plan.reach * plan.reach + 2.0 * log(roaming, rough=True), _LEAST_ROAMING_REACH**2))
    roams = roaming > _NONE
    bottom = where(roams & is_put, smaller(bottom, median - roaming_reach * volatility * sqrt(time)), bottom)
    top = where(roams & ~is_put, math.inf, top)
    # Today's value is read off the nodes around the spot. A call's value is weighted by the spot, so it reaches higher.
    margin = where(is_late(plan, stage.end, plan.scaled_spacing), _MARGIN * volatility * stage.spacing_after, -math.inf)
    bottom = exp(smaller(clamped(bottom, median - reach_so_far, median + reach_so_far), median - margin))
    top = exp(
        larger(
            clamped(top, median - reach_so_far, median + reach_so_far + volatility * volatility * time), median + margin
        )
    )
    # Those spots may be 0 once the dividends are taken off again.
    least = smaller(_linear_below(plan, time, stage, payments), where(roams, 0.1, 1.0) * bottom)
    return larger(bottom - paid, least), larger(top - paid, least)


def _is_early(contract: Contract) -> Flags:
    return contract.is_american | contract.has_exercise_dates


def _roaming_kink(outline: Outline) -> Real:
    """The change of slope at an exercise boundary that may lie anywhere in the money, where the strike's is 1.

    With a yield, what exercise earns changes with the spot. If the rate far outweighs that, a put deep in the money is
    only held for its dividends. Its excess then has the slope of the yield over that wait.
    """
    contract, extremes = outline.contract, outline.extremes
    earned = where(contract.sign < 0.0, extremes.least_rate, extremes.least_yield)
    lost = where(contract.sign < 0.0, extremes.most_yield, extremes.most_rate)
    is_unpinned = contract.has_dividends | (earned < larger(lost, 0.0))
    largest_yield = larger(-extremes.least_yield, extremes.most_yield)
    wait = smaller(2.0 * contract.dividend_total / (contract.strike * earned), contract.expiry)
    is_slight = contract.is_american & (contract.sign < 0.0) & (2.0 * largest_yield < earned) & ~outline.is_scaled
    roams = _is_early(contract) & (((largest_yield > 0.0) & is_unpinned) | outline.is_scaled)
    return where(roams, where(is_slight, clamped(largest_yield * wait, 2.0 * _NONE, 1.0), 1.0), _NONE)


def _spread(outline: Outline, stage: Stage) -> Real:
    """How far early exercise and curves may move the curvature away from the strike, in ln S."""
    contract = outline.contract
    early = where(_is_early(contract), _SPREAD * contract.volatility * sqrt(contract.expiry - stage.end), 0.0)
    return early + outline.extremes.excursion


def _kink_reach(plan: MarchPlan, stage: Stage, since: Real, reach: Real) -> Real:
    """How far a kink from the time `since` has spread by the end of the stage, or else how far the nodes that corrected
    it reach.
    """
    return plan.contract.volatility * larger(
        reach * sqrt(since - stage.end) + 2.0 * stage.scaled_spacing, 8.0 * stage.spacing_before
    )


def _linear_below(plan: MarchPlan, time: Real, stage: Stage, payments: Payments) -> Real:
    """The spot below which the value is linear. A put's lowest kink is at its next dividend; any other is at the
    strike.
    """
    contract, is_paying = plan.contract, (plan.contract.sign < 0.0) & (payments.first > 0.0)
    kink, since = where(is_paying, (payments.first, payments.first_time), (1.0, contract.expiry))
    kink_reach = _kink_reach(
        plan, stage, since, plan.reach + where(kink < 0.1, -1.0, _FOR_SLOPE)
    )  # a low kink is a slight one
    spot = kink * exp(-larger(plan.drift, 0.0) * (since - time) - kink_reach - _spread(plan.outline, stage))
    # A put that is held for the dividend is still exercised where the interest until then is worth more than the spot.
    interest = where(
        is_paying & plan.exercises_early & (contract.rate > 0.0), contract.rate * (since - stage.end), math.inf
    )
    return larger(smaller(spot, 0.3 * interest), plan.accuracy.negligible)
