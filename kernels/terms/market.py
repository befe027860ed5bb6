"""Rates, yields and variance along the time of a contract that has a market; and the flat contract most like it."""

from typing import NamedTuple

from gpupricer.kernels.terms.contract import JUST_AFTER_TODAY, Contract, Market, Moves, as_lanes, moves_between
from gpupricer.kernels.terms.curves import Line, dip, variance_line, zero_line
from gpupricer.lanes import Real, any_lane, exp, filled, larger, like, plain, sqrt, traced, where
from gpupricer.model.contracts import Contracts


class Flows(NamedTuple):
    """They hold between two neighbouring events."""

    rate: Line  # of zero rates
    dividend_yield: Line
    variance: Line  # in total, without that of the events

    def interest(self, time: Real) -> Real:
        """This and the next are logarithms, from today to `time`."""
        return self.rate.at(time) * time

    def growth(self, time: Real) -> Real:
        return (self.rate.at(time) - self.dividend_yield.at(time)) * time


def market_of(contract: Contract) -> Market:
    assert contract.market is not None
    return contract.market


def flows_before(contract: Contract, time: Real) -> Flows:
    market = market_of(contract)
    return Flows(
        _rates_before(contract, time),
        zero_line(market.yields.points, time, contract.dividend_yield - market.yields.at_expiry),
        variance_line(market.volatilities.points, time, contract.volatility - market.volatilities.at_expiry),
    )


@traced
def shifted_volatility(contract: Contract) -> Real:
    """At expiry, on the curve that the contract's own volatility has shifted. Between points the two differ."""
    volatility = contract.volatility
    if contract.market is not None and contract.market.volatilities.points.entries > 0:
        volatility = sqrt(flows_before(contract, contract.expiry).variance.at(contract.expiry) / contract.expiry)
    return volatility


def moves_by(contract: Contract, time: Real) -> Moves:
    market = market_of(contract)
    return moves_between(market.events, market.fractions, JUST_AFTER_TODAY, time)


def moves_at(contract: Contract, time: Real) -> Moves:
    market = market_of(contract)
    return moves_between(market.events, market.fractions, larger(time, JUST_AFTER_TODAY), time)


def log_growth(contract: Contract, time: Real) -> Real:
    """Of the forward from today to `time`, without any drops."""
    if contract.market is None:
        return contract.carry * time
    return flows_before(contract, time).growth(time) + moves_by(contract, time).log_kept


@traced
def escrow_after(contract: Contract, time: Real) -> Real:
    """What the escrowed dividends after `time` are worth today."""
    total, is_escrowed = like(contract.rate, filled(contract.expiry, 0.0)), market_of(contract).is_escrowed
    if any_lane(is_escrowed):
        for index in range(contract.schedule.dividends.entries):
            when, amount = contract.paid(index)
            present = amount * exp(-_rates_before(contract, when).at(when) * when)
            total = total + where(is_escrowed & (when > time), present, 0.0)
    return total


def risky_spot(contract: Contract) -> Real:
    """The part of the spot that the volatility applies to."""
    return contract.spot if contract.market is None else contract.spot - escrow_after(contract, 0.0)


@traced
def flattened(contract: Contract) -> Contract:
    """With the same forward and the same variance at expiry. Without drops, a European is worth just as much."""
    market, volatility, dividend_yield = contract.market, contract.volatility, contract.dividend_yield
    if market is not None:
        if market.events.entries > 0:
            volatility = where(market.moves.variance > 0.0, contract.deviation / sqrt(contract.expiry), volatility)
        if market.fractions.entries > 0:
            leak = where(market.moves.log_kept < 0.0, market.moves.log_kept / contract.expiry, 0.0)
            dividend_yield = dividend_yield - leak
    return contract._replace(
        spot=risky_spot(contract),
        volatility=volatility,
        dividend_yield=dividend_yield,
        dividend_total=where(contract.has_drops, contract.dividend_total, 0.0) if market else contract.dividend_total,
        market=None,
    )


def flat_batch(contracts: Contracts) -> Contracts:
    """`flattened`, for the host."""
    if contracts.market is None:
        return contracts
    flat, amounts = flattened(as_lanes(contracts)), contracts.dividend_amounts * contracts.has_drops[:, None]
    terms = {name: getattr(flat, name) for name in ("spot", "volatility", "dividend_yield")}
    return contracts._replace(**terms, dividend_amounts=amounts, market=None)


def least_zero_rates(contract: Contract) -> tuple[Real, Real]:
    """Of the rate and of the yield, over the contract's life."""
    rate, dividend_yield, market = contract.rate, contract.dividend_yield, contract.market
    if market is None:
        return rate, dividend_yield
    return rate - dip(market.rates, contract.expiry), dividend_yield - dip(market.yields, contract.expiry)


def without_slopes(contract: Contract) -> Contract:
    return contract._replace(
        volatility=plain(contract.volatility), rate=plain(contract.rate), dividend_yield=plain(contract.dividend_yield)
    )


def _rates_before(contract: Contract, time: Real) -> Line:
    rates = market_of(contract).rates
    return zero_line(rates.points, time, contract.rate - rates.at_expiry)
