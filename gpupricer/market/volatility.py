"""A market's volatility at any strike and expiry: the one that `price` takes, and Black's.

The two differ by the events, which the first leaves out, and by the cash dividends, whose drops make the forward more
volatile than the spot. Black's total volatility is ρ·√(σ²T + e²), where e² is the events' variance. The ratio ρ is 1
without cash dividends, and otherwise a smooth function of the strike that is fitted to the pricer's European prices.
The density of the spot follows from Black's total variance w(k), by Gatheral, The Volatility Surface (2006), (1.10).
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
from scipy.special import ndtri

from gpupricer.arrays import Array, Floats, Ints
from gpupricer.distinct import distinct_values
from gpupricer.kernels.smiles.surface import WIDEST
from gpupricer.market.carry import Carry, TermStructure
from gpupricer.market.distributions import Distributions
from gpupricer.market.mixture import black_total_volatilities
from gpupricer.market.terms import Terms
from gpupricer.market.trading_clock import TradingClock
from gpupricer.market.valuation import priced
from gpupricer.model.terms import HIGHEST_VOLATILITY

_LEAST_STRIKE = 1e-8  # of the forward; one of 0 has no logarithm
_NODES = np.linspace(-3.5, 3.5, 21)  # at which ρ is found, in total volatilities from the forward
_DEGREE, _SPAN = 8, 4.0  # of ρ, as a polynomial in tanh(node / span), which levels out in the wings
_TOLERANCE = 1e-7
_STEP = 2e-3  # of a difference in moneyness, in total volatilities
_LEAST_TOTAL = 1e-8
_MOST_TRIALS, _LAST_STEP = 100, 1e-7  # in seeking a delta; the step is in total volatilities
_Smiles: TypeAlias = Callable[[Floats, Ints], Floats]  # of the moneyness, and of the place of each one's expiry


class Forwards(Protocol):
    """What a smile needs of its market's carry."""

    @property
    def clock(self) -> TradingClock | None: ...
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

    def at(self, moneyness: Floats, distributions: Distributions, times: Floats) -> Floats:
        """From what `as_fitted` and `on_clock` give."""
        fitted = distributions.total_volatility(moneyness, times) / np.sqrt(times)
        return np.maximum(fitted + sum(shift.added for shift in self.shifts), 0.0)

    def on_clock(self, carry: Forwards, expiry: Floats) -> tuple[Distributions, Floats]:
        """Both in the years of the fitted market's clock, for it is by those that a smile moves between expiries."""
        carry, listed = self.shifts[0].before if self.shifts else carry, self.distributions.expiries
        if carry.clock is None:
            return self.distributions, expiry
        times = carry.clock_years(np.append(listed, expiry))
        return self.distributions._replace(expiries=times[: len(listed)]), times[len(listed) :]


@np.errstate(all="ignore")
def moneyness_of(strike: Floats, forward: Floats) -> Floats:
    """It is finite also for a forward that dividends have taken to 0."""
    return np.log(np.minimum(np.maximum(strike / np.maximum(forward, 0.0), _LEAST_STRIKE), 1 / _LEAST_STRIKE))


def _chebyshev_terms(nodes: Floats) -> Floats:
    """A row of the polynomials for each node."""
    return np.asarray(np.cos(np.arccos(np.tanh(nodes / _SPAN))[:, None] * np.arange(_DEGREE + 1)))


class BlackSmiles(NamedTuple):
    """Black's total volatility at each of some expiries, as a function of the moneyness."""

    smiles: _Smiles
    places: Ints  # of each expiry among the distinct ones
    forward: Floats

    def at(self, moneyness: Floats) -> Floats:
        """The last axis goes with the expiries."""
        places = self.places if moneyness.ndim == 1 else np.broadcast_to(self.places, moneyness.shape).ravel()
        return self.smiles(moneyness.ravel(), places).reshape(moneyness.shape)

    def moneyness_at(self, delta: Floats) -> Floats:
        """Where Black's forward delta is `delta`, by the secant method within a bracket.

        It solves for d₊, which falls with the strike in any smile without arbitrage (Fukasawa, 2012).
        """
        wanted, last = np.sign(delta) * ndtri(np.abs(delta)), np.zeros(delta.shape)
        unit = self.at(last)
        last_shortfall = wanted - 0.5 * unit
        low, high = np.where(last_shortfall < 0, 0.0, -np.inf), np.where(last_shortfall < 0, np.inf, 0.0)
        moneyness = -unit * last_shortfall
        for _ in range(_MOST_TRIALS):
            if not (is_open := np.abs(moneyness - last) > _LAST_STEP * unit).any():
                break
            total = self.at(moneyness)
            shortfall = wanted + moneyness / total - 0.5 * total
            low, high = np.where(shortfall < 0, moneyness, low), np.where(shortfall < 0, high, moneyness)
            with np.errstate(all="ignore"):
                secant = moneyness - shortfall * (moneyness - last) / (shortfall - last_shortfall)
            reach = 3 * np.abs(moneyness) + unit
            floor, ceiling = np.maximum(low, -reach), np.minimum(high, reach)
            better = np.where((secant >= floor) & (secant <= ceiling), secant, 0.5 * (floor + ceiling))
            last, last_shortfall, moneyness = moneyness, shortfall, np.where(is_open, better, moneyness)
        return np.asarray(moneyness)


class VolatilitySurface(NamedTuple):
    """The methods take flat, finite arrays, and expiries above 0."""

    carry: Forwards
    volatility: FittedVolatility | TermStructure

    def at(self, strike: Floats, expiry: Floats) -> Floats:
        """The volatility that `price` takes, if it is no more than that allows."""
        if isinstance(self.volatility, TermStructure):
            return self.volatility.at(expiry)
        moneyness, expiry = self.volatility.as_fitted(self.carry, strike, expiry)
        return self.volatility.at(moneyness, *self.volatility.on_clock(self.carry, expiry))

    def black(self, expiry: Floats) -> "BlackSmiles":
        """At these expiries."""
        times, places = distinct_values(expiry)
        forwards, volatility = self.carry.forward(times), self._by_moneyness(times)
        clock_years, events = self.carry.clock_years(times), self.carry.event_variance(times)

        def lognormal(moneyness: Floats, places: Ints) -> Floats:
            variance = volatility(moneyness, places) ** 2 * clock_years[places] + events[places]
            return np.maximum(np.sqrt(variance), _LEAST_TOTAL)

        if not self.carry.has_drops_of_cash:
            return BlackSmiles(lognormal, places, forwards[places])
        units = np.minimum(lognormal(np.zeros(len(times)), np.arange(len(times))), 1.0)
        moneyness, owners = np.outer(units, _NODES).ravel(), np.arange(len(times)).repeat(len(_NODES))
        own = volatility(moneyness, owners)
        lognormals = np.maximum(np.sqrt(own**2 * clock_years[owners] + events[owners]), _LEAST_TOTAL)
        series = self._dividend_ratios(moneyness, times[owners], forwards[owners], own, lognormals)

        def with_dividends(moneyness: Floats, places: Ints) -> Floats:
            log_ratios = np.vecdot(_chebyshev_terms(moneyness / units[places]), series[places])
            return np.asarray(np.exp(np.minimum(np.maximum(log_ratios, -1.0), 1.0)) * lognormal(moneyness, places))

        return BlackSmiles(with_dividends, places, forwards[places])

    def _by_moneyness(self, expiry: Floats) -> _Smiles:
        """`at`, for these expiries, with all that does not depend on the strike worked out once."""
        fitted = self.volatility
        if isinstance(fitted, TermStructure):
            values = fitted.at(expiry)
            return lambda _, places: values[places]
        offsets: Floats = np.zeros(len(expiry))
        if fitted.shifts:
            offsets, expiry = fitted.as_fitted(self.carry, self.carry.forward(expiry), expiry)
        distributions, times = fitted.on_clock(self.carry, expiry)
        return lambda moneyness, places: fitted.at(moneyness + offsets[places], distributions, times[places])

    def _dividend_ratios(
        self, moneyness: Floats, expiry: Floats, forward: Floats, volatility: Array, lognormal: Floats
    ) -> Floats:
        """For each expiry's nodes, the Chebyshev series of ln ρ."""
        strike, terms = forward * np.exp(moneyness), self.carry.terms(expiry)
        if isinstance(self.volatility, TermStructure):
            volatility = self.volatility.term(expiry)
        else:
            volatility = np.minimum(volatility, HIGHEST_VOLATILITY)
        kind = np.where(moneyness < 0, "put", "call")
        terms = terms.but(kind=kind, strike=strike, volatility=volatility, exercise="european")
        prices = priced(terms, {"tolerance": _TOLERANCE, "errors": "coerce"}).price
        with np.errstate(all="ignore"):
            shares = prices * np.exp(terms.numbers("rate") * expiry) / forward
            log_ratios = np.log(np.minimum(black_total_volatilities(moneyness, np.log(shares)), WIDEST) / lognormal)
        # A node counts by how far its price is above the pricer's error. A slight cost on each degree fills the gaps.
        weights = np.where(np.isfinite(log_ratios), np.minimum(shares / _TOLERANCE, 1e4), 0.0).reshape(-1, len(_NODES))
        design = weights[..., None] * _chebyshev_terms(_NODES)
        normal = design.mT @ design + np.diag(1e-6 + np.arange(_DEGREE + 1.0) ** 4)
        known = weights * np.where(np.isfinite(log_ratios), log_ratios, 0.0).reshape(weights.shape)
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
        variance = black.at(moneyness) ** 2
        step = _STEP * np.sqrt(variance)
        below, above = black.at(moneyness - step) ** 2, black.at(moneyness + step) ** 2
        slope, bend = (above - below) / (2 * step), (above - 2 * variance + below) / step**2
        shape = (1 - 0.5 * moneyness * slope / variance) ** 2 - 0.25 * slope**2 * (1 / variance + 0.25) + 0.5 * bend
        lognormal = np.exp(-0.5 * (moneyness + 0.5 * variance) ** 2 / variance) / np.sqrt(2 * np.pi * variance)
        return np.asarray(np.maximum(shape, 0.0) * lognormal / strike)
