"""The rate, the yield and the variance of a contract whose terms change in time; and the flat contract most like it."""

from typing import NamedTuple

from gpupricer.kernels.terms.contract import JUST_AFTER_TODAY, Contract, Jumps, VaryingTerms, as_lanes, jumps_between
from gpupricer.kernels.terms.curves import Line, dip, variance_line, zero_line
from gpupricer.lanes import Real, any_lane, exp, filled, larger, like, plain, sqrt, traced, where
from gpupricer.model.contracts import Contracts


class Coefficients(NamedTuple):
    """Those of the Black–Scholes–Merton equation, between two neighbouring dates or points of a curve."""

    rate: Line  # of zero rates
    dividend_yield: Line
    variance: Line  # in total, without that of the events

    def interest(self, time: Real) -> Real:
        """The logarithm of what cash grows by from today to `time`."""
        return self.rate.at(time) * time

    def growth(self, time: Real) -> Real:
        """The logarithm of what the forward grows by from today to `time`."""
        return (self.rate.at(time) - self.dividend_yield.at(time)) * time


def varying_of(contract: Contract) -> VaryingTerms:
    assert contract.varying is not None
    return contract.varying


def coefficients_before(contract: Contract, time: Real) -> Coefficients:
    """Those that hold just before `time`."""
    varying = varying_of(contract)
    return Coefficients(
        _rates_before(contract, time),
        zero_line(varying.yields.points, time, contract.dividend_yield - varying.yields.at_expiry),
        variance_line(varying.volatilities.points, time, contract.volatility - varying.volatilities.at_expiry),
    )


@traced
def shifted_volatility(contract: Contract) -> Real:
    """The volatility at expiry on the curve that the contract's own has shifted.

    A curve is interpolated in variance, so between its points a shift does not move it by quite as much.
    """
    volatility = contract.volatility
    if contract.varying is not None and contract.varying.volatilities.points.entries > 0:
        volatility = sqrt(coefficients_before(contract, contract.expiry).variance.at(contract.expiry) / contract.expiry)
    return volatility


def jumps_by(contract: Contract, time: Real) -> Jumps:
    """From today up to and including `time`."""
    varying = varying_of(contract)
    return jumps_between(varying.events, varying.fractions, JUST_AFTER_TODAY, time)


def jumps_at(contract: Contract, time: Real) -> Jumps:
    """At exactly `time`."""
    varying = varying_of(contract)
    return jumps_between(varying.events, varying.fractions, larger(time, JUST_AFTER_TODAY), time)


def log_growth(contract: Contract, time: Real) -> Real:
    """The logarithm of what the forward grows by from today to `time`, leaving out cash dividends."""
    if contract.varying is None:
        return contract.carry * time
    return coefficients_before(contract, time).growth(time) + jumps_by(contract, time).log_kept


@traced
def escrow_after(contract: Contract, time: Real) -> Real:
    """What the escrowed dividends after `time` are worth today."""
    total, is_escrowed = like(contract.rate, filled(contract.expiry, 0.0)), varying_of(contract).is_escrowed
    if any_lane(is_escrowed):
        for index in range(contract.lists.dividends.entries):
            when, amount = contract.paid(index)
            present = amount * exp(-_rates_before(contract, when).at(when) * when)
            total = total + where(is_escrowed & (when > time), present, 0.0)
    return total


def risky_spot(contract: Contract) -> Real:
    """The part of the spot that the volatility applies to."""
    return contract.spot if contract.varying is None else contract.spot - escrow_after(contract, 0.0)


@traced
def flattened(contract: Contract) -> Contract:
    """The contract with constant terms that has the same forward and the same variance at expiry.

    A European is worth just as much on it, unless the spot drops by cash dividends.
    """
    varying, volatility, dividend_yield = contract.varying, contract.volatility, contract.dividend_yield
    if varying is not None:
        if varying.events.entries > 0:
            volatility = where(
                varying.jumps.variance > 0.0, contract.total_volatility / sqrt(contract.expiry), volatility
            )
        if varying.fractions.entries > 0:
            log_kept_a_year = where(varying.jumps.log_kept < 0.0, varying.jumps.log_kept / contract.expiry, 0.0)
            dividend_yield = dividend_yield - log_kept_a_year
    return contract._replace(
        spot=risky_spot(contract),
        volatility=volatility,
        dividend_yield=dividend_yield,
        dividend_total=where(contract.has_drops, contract.dividend_total, 0.0) if varying else contract.dividend_total,
        varying=None,
    )


def flat_batch(contracts: Contracts) -> Contracts:
    """`flattened`, for the host."""
    if contracts.varying is None:
        return contracts
    flat, amounts = flattened(as_lanes(contracts)), contracts.dividend_amounts * contracts.has_drops[:, None]
    terms = {name: getattr(flat, name) for name in ("spot", "volatility", "dividend_yield")}
    return contracts._replace(**terms, dividend_amounts=amounts, varying=None)


def least_zero_rates(contract: Contract) -> tuple[Real, Real]:
    """The lowest zero rate and the lowest zero yield over the contract's life."""
    rate, dividend_yield, varying = contract.rate, contract.dividend_yield, contract.varying
    if varying is None:
        return rate, dividend_yield
    return rate - dip(varying.rates, contract.expiry), dividend_yield - dip(varying.yields, contract.expiry)


def without_slopes(contract: Contract) -> Contract:
    return contract._replace(
        volatility=plain(contract.volatility), rate=plain(contract.rate), dividend_yield=plain(contract.dividend_yield)
    )


def _rates_before(contract: Contract, time: Real) -> Line:
    rates = varying_of(contract).rates
    return zero_line(rates.points, time, contract.rate - rates.at_expiry)
