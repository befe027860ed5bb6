"""Prices, Greeks and a search's trials by the lattice. Each says whether it had room for the contract."""

import math

from gpupricer.kernels.formulas.answers import Answer, completed, with_slopes
from gpupricer.kernels.formulas.higher_order_greeks import Sensitivities
from gpupricer.kernels.lattice import sizing
from gpupricer.kernels.lattice.march import MarchResult, march
from gpupricer.kernels.lattice.outline import Outline, outline_of
from gpupricer.kernels.lattice.stages import Accuracy
from gpupricer.kernels.search import ROUGH_ERROR, Estimate, Quote, Trial, needed_error
from gpupricer.kernels.terms.contract import Contract
from gpupricer.kernels.terms.varying import shifted_volatility
from gpupricer.lanes import Flags, Real, larger, plain, slope_of, smaller, variables, where


def price_of(contract: Contract, outline: Outline, accuracy: Accuracy, is_open: Flags) -> tuple[Real, MarchResult]:
    marched = march(contract, outline, accuracy, is_open)
    return _price_from(contract, marched.excess.value), marched


def greeks_of(contract: Contract, is_open: Flags) -> tuple[Answer, Flags]:
    outline = outline_of(contract, is_open)
    (excess, slope, gamma, _), fits, _ = march(with_slopes(contract), outline, sizing.for_greeks(outline), is_open)
    price = _price_from(contract, plain(excess))
    vega, rho = slope_of(excess, 0), slope_of(excess, 1)
    return completed(contract, price, slope + contract.sign, gamma, vega, rho, is_held=excess > 0.0), fits


def sensitivities_of(accuracy: Accuracy, contract: Contract) -> Sensitivities:
    """Its delta is NaN where the lattice has no room for the contract."""
    outline = outline_of(contract._replace(volatility=plain(shifted_volatility(contract))), contract.is_vanilla)
    (excess, slope, gamma, speed), fits, _ = march(contract, outline, accuracy, contract.is_vanilla)
    return Sensitivities(where(fits, slope + contract.sign, math.nan), gamma, speed, slope_of(excess))


def trial(contract: Contract, quote: Quote, is_rough: Flags, estimate: Estimate, is_open: Flags) -> Trial:
    """A price for a search, with its vega and a bound on its error."""
    contract = contract._replace(volatility=estimate.volatility)
    outline = outline_of(contract, is_open)
    accuracy = sizing.for_volatility(outline, quote, estimate.vega, is_rough)
    sloped = contract._replace(volatility=variables(estimate.volatility)[0])
    price, (_, fits, _) = price_of(sloped, outline, accuracy, is_open & sizing.is_served(outline))
    by_vega = needed_error(contract, larger(slope_of(price), 0.0) / contract.unit) + accuracy.negligible
    error = larger(smaller(accuracy.allowed, by_vega), sizing.finest_error(contract, quote))
    return Trial(price, where(fits, where(is_rough, ROUGH_ERROR * quote.wanted, error), math.inf))


def _price_from(contract: Contract, excess: Real) -> Real:
    line = contract.sign * (contract.spot - contract.strike)
    return larger(where(contract.is_exercisable_now, larger(line, 0.0), 0.0), excess + line)
