"""Checks all terms, and puts on the sheet the rate, the yield and the volatility that curves and forwards lead to."""

import math

from gpupricer.kernels import outcomes
from gpupricer.kernels.rows import ROW_OF, Layout
from gpupricer.kernels.terms.checks import Verdict, checked, pairs_checked
from gpupricer.kernels.terms.contract import Contract, rare_term
from gpupricer.kernels.terms.forwards import yield_for
from gpupricer.kernels.terms.varying import risky_spot, varying_of
from gpupricer.lanes import Real, Rows, any_lane, filled, is_nan, traced


@traced
def admitted(sheet: Rows, contract: Contract, layout: Layout) -> tuple[Contract, Verdict]:
    """The contract with those three filled in, and its first fault if it has one. Doing this twice changes nothing."""
    varying, rate, volatility = contract.varying, contract.rate, contract.volatility
    dividend_yield = contract.dividend_yield
    if layout.forward > 0:
        dividend_yield = filled(rate, 0.0)
    if varying is not None:
        if (varying.rates.points.entries > 0) & (layout.is_checked == 0):
            sheet[ROW_OF["rate"]] = rate = varying.rates.at_expiry
        if (varying.yields.points.entries > 0) & (layout.is_checked == 0):
            sheet[ROW_OF["dividend_yield"]] = dividend_yield = varying.yields.at_expiry
        if (varying.volatilities.points.entries > 0) & (layout.is_checked == 0):
            sheet[ROW_OF["volatility"]] = volatility = varying.volatilities.at_expiry
        if layout.exercise_from > 0:
            sheet[ROW_OF["exercise"]] = contract.exercise
    contract = contract._replace(rate=rate, dividend_yield=dividend_yield, volatility=volatility)
    verdict = checked(contract, layout)
    if varying is not None:
        verdict = _varying_terms_checked(sheet, contract, layout, verdict)
    if layout.forward > 0:
        forward = rare_term(sheet, layout, "forward")
        sheet[ROW_OF["dividend_yield"]] = dividend_yield = yield_for(contract, forward, verdict.is_open)
        is_unreachable = ~(abs(dividend_yield) < math.inf)
        if any_lane(is_unreachable | ~(forward >= 0.0) | (forward == math.inf)):
            verdict = _amount_checked("forward", forward, verdict)
            verdict = verdict.unless(is_unreachable, outcomes.UNREACHABLE_FORWARD, forward, contract.spot)
    return contract._replace(dividend_yield=dividend_yield), verdict


@traced
def _varying_terms_checked(sheet: Rows, contract: Contract, layout: Layout, verdict: Verdict) -> Verdict:
    varying = varying_of(contract)
    if layout.dividend_model > 0:
        verdict = verdict.unless_known("dividend_model", rare_term(sheet, layout, "dividend_model"))
        left = risky_spot(contract)
        verdict = verdict.unless(
            contract.has_dividends & (left <= 0.0) & varying.is_escrowed, outcomes.ESCROW_TOO_LARGE
        )
    if layout.exercise_from > 0:
        verdict = _amount_checked("exercise_from", rare_term(sheet, layout, "exercise_from"), verdict)
    verdict = pairs_checked("events", varying.events, verdict)
    verdict = pairs_checked("proportional_dividends", varying.fractions, verdict)
    if any_lane(contract.expiry == math.inf):
        verdict = verdict.unless(varying.is_varying & (contract.expiry == math.inf), outcomes.VARYING_PERPETUAL)
    return verdict


def _amount_checked(name: str, value: Real, verdict: Verdict) -> Verdict:
    verdict = verdict.unless(is_nan(value), outcomes.MISSING[name])
    return verdict.unless((value < 0.0) | (value == math.inf), outcomes.OUTSIDE[name], value)
