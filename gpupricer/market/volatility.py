"""A market's volatility at any strike and expiry: the one that `price` takes, and Black's.

The two differ by the events, which the first leaves out, and by the cash dividends, whose drops make the forward more
volatile than the spot. Black's total volatility is ρ·√(σ²T + e²), where e² is the events' variance. The ratio ρ is 1
without cash dividends, and otherwise a smooth function of the strike that is fitted to the pricer's European prices.
The density of the spot follows from Black's total variance w(k), by Gatheral, The Volatility Surface (2006), (1.10).
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import chebyshev

from gpupricer.arrays import Array, Floats, Ints
from gpupricer.market.carry import Carry, TermStructure
from gpupricer.market.distributions import Distributions
from gpupricer.market.mixture import WIDEST, black_total_volatilities
from gpupricer.market.terms import Terms
from gpupricer.market.valuation import priced
from gpupricer.model.terms import HIGHEST_VOLATILITY

_LEAST_STRIKE = 1e-8  # of the forward; one of 0 has no logarithm
_NODES = np.linspace(-3.5, 3.5, 21)  # at which ρ is found, in total volatilities from the forward
_DEGREE, _SPAN = 8, 4.0  # of ρ, as a polynomial in tanh(node / span), which levels out in the wings
_TOLERANCE = 1e-7
_STEP = 2e-3  # of a difference in moneyness, in total volatilities
_LEAST_TOTAL = 1e-8


class Forwards(Protocol):
    """What a smile needs of its market's carry."""

    @property
    def has_drops_of_cash(self) -> bool: ...
    def forward(self, expiry: Floats) -> Floats: ...
    def clock_years(self, expiry: Floats) -> Floats: ...
    def event_variance(self, expiry: Floats) -> Floats: ...
    def terms(self, expiry: Floats) -> Terms: ...


class Shift(NamedTuple):
    """One step from a fitted market towards a shifted one."""

    before: Carry
    years: float
    added: float
    moves_with_forward: bool


class FittedVolatility(NamedTuple):
    distributions: Distributions
    shifts: tuple[Shift, ...] = ()

    @property
    def expiries(self) -> Floats:
        times = self.distributions.expiries - sum(shift.years for shift in self.shifts)
        return times[times > 0]

    def as_fitted(self, carry: Forwards, strike: Floats, expiry: Floats) -> tuple[Floats, Floats]:
        """The moneyness and the expiry that these contracts have in the market that was fitted."""
        for shift in reversed(self.shifts):
            if shift.moves_with_forward:
                strike = strike * shift.before.forward(expiry + shift.years) / carry.forward(expiry)
            carry, expiry = shift.before, expiry + shift.years
        return moneyness_of(strike, carry.forward(expiry)), expiry

    def on_clock(self, carry: Forwards, expiry: Floats) -> tuple[Distributions, Floats]:
        """Both in the years of the fitted market's clock, for it is by those that a smile moves between expiries."""
        carry, listed = self.shifts[0].before if self.shifts else carry, self.distributions.expiries
        times = carry.clock_years(np.append(listed, expiry))
        return self.distributions._replace(expiries=times[: len(listed)]), times[len(listed) :]


def moneyness_of(strike: Floats, forward: Floats) -> Floats:
    """It is finite also for a forward that dividends have taken to 0."""
    with np.errstate(all="ignore"):
        return np.log(np.clip(strike / np.maximum(forward, 0.0), _LEAST_STRIKE, 1 / _LEAST_STRIKE))


class VolatilitySurface(NamedTuple):
    """The methods take flat, finite arrays, and expiries above 0."""

    carry: Forwards
    volatility: FittedVolatility | TermStructure

    def at(self, strike: Floats, expiry: Floats) -> Floats:
        """The volatility that `price` takes, if it is no more than that allows."""
        if isinstance(self.volatility, TermStructure):
            return self.volatility.at(expiry)
        moneyness, expiry = self.volatility.as_fitted(self.carry, strike, expiry)
        distributions, times = self.volatility.on_clock(self.carry, expiry)
        fitted = distributions.total_volatility(moneyness, times) / np.sqrt(times)
        return np.maximum(fitted + sum(shift.added for shift in self.volatility.shifts), 0.0)

    def black(self, expiry: Floats) -> Callable[[Floats, Floats], Floats]:
        """Black's total volatility as a function of the moneyness and the expiry, which must be among these."""
        times = np.unique(expiry)
        forwards, events = self.carry.forward(times), self.carry.event_variance(times)
        clock_years = self.carry.clock_years(times)

        def lognormal(moneyness: Floats, places: Ints) -> Floats:
            volatility = self.at(forwards[places] * np.exp(moneyness), times[places])
            return np.maximum(np.sqrt(volatility**2 * clock_years[places] + events[places]), _LEAST_TOTAL)

        if not self.carry.has_drops_of_cash:
            return lambda moneyness, expiry: lognormal(moneyness, times.searchsorted(expiry))
        units = np.minimum(lognormal(np.zeros(len(times)), np.arange(len(times))), 1.0)
        moneyness, places = np.outer(units, _NODES).ravel(), np.repeat(np.arange(len(times)), len(_NODES))
        series = self._dividend_ratios(moneyness, times[places], forwards[places], lognormal(moneyness, places))

        def with_dividends(moneyness: Floats, expiry: Floats) -> Floats:
            places = times.searchsorted(expiry)
            log_ratios = chebyshev.chebval(np.tanh(moneyness / units[places] / _SPAN), series[places].T, tensor=False)
            return np.asarray(np.exp(np.clip(log_ratios, -1.0, 1.0)) * lognormal(moneyness, places))

        return with_dividends

    def _dividend_ratios(self, moneyness: Floats, expiry: Floats, forward: Floats, lognormal: Floats) -> Floats:
        """For each expiry's nodes, the Chebyshev series of ln ρ."""
        strike, terms = forward * np.exp(moneyness), self.carry.terms(expiry)
        volatility: Array
        if isinstance(self.volatility, TermStructure):
            volatility = self.volatility.term(expiry)
        else:
            volatility = np.minimum(self.at(strike, expiry), HIGHEST_VOLATILITY)
        kind = np.where(moneyness < 0, "put", "call")
        terms = terms.but(kind=kind, strike=strike, volatility=volatility, exercise="european")
        prices = priced(terms, {"tolerance": _TOLERANCE, "errors": "coerce"}).price
        with np.errstate(all="ignore"):
            shares = prices * np.exp(terms.numbers("rate") * expiry) / forward
            log_ratios = np.log(np.minimum(black_total_volatilities(moneyness, np.log(shares)), WIDEST) / lognormal)
        # A node counts by how far its price is above the pricer's error. A slight cost on each degree fills the gaps.
        weights = np.where(np.isfinite(log_ratios), np.minimum(shares / _TOLERANCE, 1e4), 0.0).reshape(-1, len(_NODES))
        design = weights[..., None] * chebyshev.chebvander(np.tanh(_NODES / _SPAN), _DEGREE)
        normal = design.mT @ design + np.diag(1e-6 + np.arange(_DEGREE + 1.0) ** 4)
        known = weights * np.nan_to_num(log_ratios, posinf=0.0, neginf=0.0).reshape(weights.shape)
        return np.asarray(np.linalg.solve(normal, design.mT @ known[..., None])[..., 0])

    def density(self, strike: Floats, expiry: Floats) -> Floats:
        """Of the spot at expiry, per unit of currency."""
        forward, fitted = self.carry.forward(expiry), self.volatility
        is_lognormal_mixture = not self.carry.has_drops_of_cash and not self.carry.event_variance(expiry).any()
        moneyness = np.log(strike / forward)
        if isinstance(fitted, FittedVolatility) and not fitted.shifts and is_lognormal_mixture:
            distributions, times = fitted.on_clock(self.carry, expiry)
            return np.asarray(np.exp(distributions.log_density(moneyness, times)) / forward)
        black = self.black(expiry)
        variance = black(moneyness, expiry) ** 2
        step = _STEP * np.sqrt(variance)
        below, above = black(moneyness - step, expiry) ** 2, black(moneyness + step, expiry) ** 2
        slope, bend = (above - below) / (2 * step), (above - 2 * variance + below) / step**2
        shape = (1 - 0.5 * moneyness * slope / variance) ** 2 - 0.25 * slope**2 * (1 / variance + 0.25) + 0.5 * bend
        lognormal = np.exp(-0.5 * (moneyness + 0.5 * variance) ** 2 / variance) / np.sqrt(2 * np.pi * variance)
        return np.asarray(np.maximum(shape, 0.0) * lognormal / strike)
