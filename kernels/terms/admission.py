"""Checks the terms of a market, and puts on the sheet the rate, the yield and the volatility that they lead to."""

import math

from gpupricer.kernels import outcomes
from gpupricer.kernels.rows import ROW_OF, Layout
from gpupricer.kernels.terms.checks import Verdict, checked, pairs_checked
from gpupricer.kernels.terms.contract import Contract, rare_term
from gpupricer.kernels.terms.forwards import yield_for
from gpupricer.kernels.terms.market import market_of, risky_spot
from gpupricer.lanes import Real, Rows, any_lane, filled, is_nan, traced


@traced
def admitted(sheet: Rows, contract: Contract, layout: Layout) -> tuple[Contract, Verdict]:
    """Doing this twice changes nothing."""
    market, rate, volatility = contract.market, contract.rate, contract.volatility
    dividend_yield = contract.dividend_yield
    if layout.forward > 0:
        dividend_yield = filled(rate, 0.0)
    if market is not None:
        if (market.rates.points.entries > 0) & (layout.is_checked == 0):
            sheet[ROW_OF["rate"]] = rate = market.rates.at_expiry
        if (market.yields.points.entries > 0) & (layout.is_checked == 0):
            sheet[ROW_OF["dividend_yield"]] = dividend_yield = market.yields.at_expiry
        if (market.volatilities.points.entries > 0) & (layout.is_checked == 0):
            sheet[ROW_OF["volatility"]] = volatility = market.volatilities.at_expiry
        if layout.exercise_from > 0:
            sheet[ROW_OF["exercise"]] = contract.exercise
    contract = contract._replace(rate=rate, dividend_yield=dividend_yield, volatility=volatility)
    verdict = checked(contract, layout)
    if market is not None:
        verdict = _market_checked(sheet, contract, layout, verdict)
    if layout.forward > 0:
        forward = rare_term(sheet, layout, "forward")
        sheet[ROW_OF["dividend_yield"]] = dividend_yield = yield_for(contract, forward, verdict.is_open)
        is_unreachable = ~(abs(dividend_yield) < math.inf)
        if any_lane(is_unreachable | ~(forward >= 0.0) | (forward == math.inf)):
            verdict = _amount_checked("forward", forward, verdict)
            verdict = verdict.unless(is_unreachable, outcomes.UNREACHABLE_FORWARD, forward, contract.spot)
    return contract._replace(dividend_yield=dividend_yield), verdict


@traced
def _market_checked(sheet: Rows, contract: Contract, layout: Layout, verdict: Verdict) -> Verdict:
    market = market_of(contract)
    if layout.dividend_model > 0:
        verdict = verdict.unless_known("dividend_model", rare_term(sheet, layout, "dividend_model"))
        left = risky_spot(contract)
        verdict = verdict.unless(contract.has_dividends & (left <= 0.0) & market.is_escrowed, outcomes.ESCROW_TOO_LARGE)
    if layout.exercise_from > 0:
        verdict = _amount_checked("exercise_from", rare_term(sheet, layout, "exercise_from"), verdict)
    verdict = pairs_checked("events", market.events, verdict)
    verdict = pairs_checked("proportional_dividends", market.fractions, verdict)
    if any_lane(contract.expiry == math.inf):
        verdict = verdict.unless(market.is_varying & (contract.expiry == math.inf), outcomes.VARYING_PERPETUAL)
    return verdict


def _amount_checked(name: str, value: Real, verdict: Verdict) -> Verdict:
    verdict = verdict.unless(is_nan(value), outcomes.MISSING[name])
    return verdict.unless((value < 0.0) | (value == math.inf), outcomes.OUTSIDE[name], value)
