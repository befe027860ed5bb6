"""Which quotes have a volatility at all, and the exact one where the price has a closed form."""

from gpupricer.kernels import outcomes
from gpupricer.kernels.formulas.black import Black, implied_total_volatility
from gpupricer.kernels.formulas.bounds import best_along_forward, upper_bound
from gpupricer.kernels.formulas.exercise import is_perpetual
from gpupricer.kernels.search import FROM_PRICING
from gpupricer.kernels.terms.checks import Verdict
from gpupricer.kernels.terms.contract import Contract
from gpupricer.lanes import Flags, Real, any_lane, is_nan, smaller, sqrt, traced, where
from gpupricer.model.terms import HIGHEST_VOLATILITY

_ROUNDING = 1e-15


@traced
def screened(contract: Contract, black: Black, quote: Real, is_exact: Flags, verdict: Verdict) -> tuple[Verdict, Real]:
    """Adds the verdicts on quotes outside their bounds. Also gives the lower bound, which is the value without
    volatility.

    `is_exact` marks the lanes where Black's formula holds, and so gives the bounds.
    """
    floor, ceiling = black.floor, where(contract.sign > 0.0, black.stock, black.cash)
    if any_lane(~is_exact & verdict.is_open):
        bounds = best_along_forward(contract, is_vanilla=True), upper_bound(contract)
        floor, ceiling = where(is_exact, (floor, ceiling), bounds)
    # A quote this near to a positive floor cannot be told from it.
    margin = where(floor > 0.0, where(is_exact, 4 * _ROUNDING, contract.tolerance / 20) * contract.unit, 0.0)
    is_fixed = (contract.spot == 0.0) | (ceiling <= floor)
    verdict = verdict.unless(is_nan(quote), outcomes.NO_QUOTE)
    verdict = verdict.unless(~contract.is_vanilla | is_perpetual(contract), outcomes.NOT_INVERTIBLE)
    verdict = verdict.unless(quote < floor - margin, outcomes.BELOW_FLOOR, quote, floor)
    verdict = verdict.unless(quote <= floor + margin, outcomes.FLAT, quote, floor)
    verdict = verdict.unless(contract.expiry == 0.0, outcomes.NO_TIME_LEFT, quote, floor)
    is_above = is_fixed | (quote >= ceiling)
    return verdict.unless(is_above, outcomes.ABOVE_CEILING, quote, where(is_fixed, floor, ceiling)), floor


def exact_volatility(
    contract: Contract, black: Black, quote: Real, is_due: Flags, verdict: Verdict
) -> tuple[Verdict, Real]:
    """Inverts Black's formula in the lanes that are due, and adds the verdicts on those that have no volatility."""
    root_time = sqrt(contract.expiry)
    total = implied_total_volatility(black, quote - black.floor, is_due, 1e-6)
    without_events, total_vega = total, black.total_vega(total)
    if contract.varying is not None:
        event_variance = contract.varying.event_variance
        left, noise = total * total - event_variance, 1e-12 * total * total
        verdict = verdict.unless(is_due & (left < -noise), outcomes.BELOW_EVENTS, quote)
        without_events = where(event_variance > 0.0, sqrt(where(left > noise, left, 0.0)), total)
        total_vega = total_vega * without_events / total
    is_too_high = ~(without_events <= HIGHEST_VOLATILITY * (1 + 1e-9) * root_time)
    # The quote's last digit must not be able to move the volatility by more than a price's error may.
    rounding = _ROUNDING * where(black.floor > 0.0, contract.unit, quote)
    is_flat = ~(rounding <= FROM_PRICING * total_vega * root_time)
    verdict = verdict.unless(is_due & is_too_high, outcomes.TOO_VOLATILE, quote)
    verdict = verdict.unless(is_due & is_flat, outcomes.FLAT, quote, black.floor)
    return verdict, smaller(without_events / root_time, HIGHEST_VOLATILITY)
