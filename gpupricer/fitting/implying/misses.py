"""How far one snapshot's pairs of a call and a put are from parity, at trial spots, rates, forwards and dividends.

A pair's miss is that of parity.py. Near a given point it is linear in the logarithm of the spot, in its expiry's rate,
in the size of the dividends and in the logarithm of its forward. The forward moves every pair. At a fixed forward the
rate moves those far from the money, by discounting and by early exercise; and the spot and the dividends move only
those that may be exercised early.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.batch.options import OptionKeywords
from gpupricer.fitting.parity import TRIAL, ParityPairs
from gpupricer.groups import medians
from gpupricer.market.terms import Terms
from gpupricer.market.valuation import implied, priced

_RATE_STEP, _SIZE_STEP, _VOLATILITY_STEP = 4e-3, 0.04, 0.01  # by which slopes are found; the last two are shares
_USUAL_VOLATILITY = 0.3


class TrialPoint(NamedTuple):
    """The logarithms are over the spot of the terms."""

    log_spot: float
    rates: Floats  # at each knot
    log_forwards: Floats  # of each expiry

    def steps_to(self, other: "TrialPoint") -> list[Floats]:
        return [np.asarray(new) - np.asarray(old) for new, old in zip(other, self, strict=True)]


class TrialDividends(NamedTuple):
    """Cash dividends, beside any that the terms have."""

    starts: Floats  # these two are as in `ExDates`
    drops: Floats
    amounts: Floats
    falls: Floats  # of the logarithm of the forward
    hidden: Floats  # for each expiry: how much of their fall its pairs would not show, were they priced without them

    @staticmethod
    def none(expiries: int) -> "TrialDividends":
        return TrialDividends(np.empty(0), np.empty(0), np.empty(0), np.empty(0), np.zeros(expiries))

    def enlarged(self) -> "TrialDividends":
        return self._replace(amounts=self.amounts * (1 + _SIZE_STEP))


class Misses(NamedTuple):
    point: TrialPoint
    payments: TrialDividends
    values: Floats  # of each pair, in units of its room; NaN if it cannot be priced
    slopes: Floats  # (4, pairs): by the log spot, the rate, the relative size of the payments, and the log forward
    volatilities: Floats  # of the cheap options
    vega_ratios: Floats  # the dear option's over the cheap one's
    # For each expiry:
    rates: Floats
    payouts: Floats  # the yield times the expiry that its forward has, beside the dividends of the terms
    at_the_money: Floats  # roughly the volatility there


class PairsOfSnapshot(NamedTuple):
    """In order of expiry and then of strike."""

    pairs: ParityPairs
    terms: Terms  # of the cheap options, and then of the dear ones; with no yield and no forward
    places: Ints  # of each pair's expiry
    knots: Floats | None  # of the rate, unless the terms have that
    are_futures: bool  # then each forward is its own underlying
    options: OptionKeywords

    def misses_at(self, point: TrialPoint, payments: TrialDividends) -> Misses:
        cheap = self._terms_at([(point, payments)]).take(np.arange(len(self.places)))
        volatilities = implied(cheap, self.pairs.cheap_mids, self.options).volatility
        trials = [
            (point, payments),
            (point._replace(log_spot=point.log_spot + TRIAL), payments),
            (point._replace(rates=point.rates + _RATE_STEP), payments),
            (point, payments.enlarged()),
            (point._replace(log_forwards=point.log_forwards + TRIAL), payments),
            (point, payments),
        ]
        prices = self._prices(trials, np.outer([1, 1, 1, 1, 1, 1 + _VOLATILITY_STEP], volatilities))
        cheap_vegas, dear_vegas = prices[-1] - prices[0]
        with np.errstate(all="ignore"):
            vega_ratios = np.clip(dear_vegas / cheap_vegas, 0.0, 3.0)
        values, *moved = self._values(prices[:-1], vega_ratios)
        central = medians(self.places, np.where(self.pairs.is_central, volatilities, np.nan), len(self._firsts))
        unpaid = self._terms_at([(point, payments._replace(amounts=0 * payments.amounts))]).take(self._firsts)
        return Misses(
            point=point,
            payments=payments,
            values=values,
            slopes=(moved - values) / np.array([[TRIAL], [_RATE_STEP], [_SIZE_STEP], [TRIAL]]),
            volatilities=volatilities,
            vega_ratios=vega_ratios,
            rates=unpaid.numbers("rate"),
            payouts=np.nan_to_num(unpaid.yields_and_forwards()[0] * unpaid.numbers("expiry")),
            at_the_money=np.where(central > 0, central, _USUAL_VOLATILITY),
        )

    def misses_near(self, known: Misses, trials: Sequence[tuple[TrialPoint, TrialDividends]]) -> list[Misses]:
        """With other dividends, at a point that is near. Only the slopes by their size are found anew."""
        both = [each for point, payments in trials for each in ((point, payments), (point, payments.enlarged()))]
        prices = self._prices(both, np.tile(known.volatilities, (len(both), 1)))
        found, times = [], self.terms.numbers("expiry")[self._firsts]
        for (point, payments), (values, enlarged) in zip(
            trials, self._values(prices, known.vega_ratios).reshape(len(trials), 2, -1), strict=True
        ):
            slopes = np.array([*known.slopes[:2], (enlarged - values) / _SIZE_STEP, known.slopes[3]])
            rates = known.rates if self.knots is None else np.interp(times, self.knots, point.rates)
            growth = point.log_forwards - known.point.log_forwards - (point.log_spot - known.point.log_spot)
            payouts = known.payouts + (rates - known.rates) * times - growth
            found.append(Misses(point, payments, values, slopes, *known[4:6], rates, payouts, known.at_the_money))
        return found

    @property
    def _firsts(self) -> Ints:
        return np.flatnonzero(np.diff(self.places, prepend=-1))

    def _values(self, prices: Floats, vega_ratios: Floats) -> Floats:
        """The change of volatility that brings the cheap option back to its mid is taken to first order."""
        cheap, dear = prices[:, 0] - self.pairs.cheap_mids, prices[:, 1] - self.pairs.dear_mids
        return np.asarray((dear - vega_ratios * cheap) / self.pairs.room)

    def _prices(self, trials: Sequence[tuple[TrialPoint, TrialDividends]], volatilities: Floats) -> Floats:
        """(trials, cheap or dear, pairs)"""
        terms = self._terms_at(trials).but(volatility=np.tile(volatilities, 2).ravel())
        return priced(terms, self.options).price.reshape(len(trials), 2, -1)

    def _terms_at(self, trials: Sequence[tuple[TrialPoint, TrialDividends]]) -> Terms:
        points, payments = zip(*trials, strict=True)
        count, places = self.terms.count, np.tile(self.places, 2)
        terms = self.terms.take(np.tile(np.arange(count), len(points)))
        log_spots, rates, log_forwards = (np.array(each) for each in zip(*points, strict=True))
        spots = terms.numbers("spot")
        terms = terms.but(
            spot=None if self.are_futures else spots * np.repeat(np.exp(log_spots), count),
            forward=spots * np.exp(log_forwards)[:, places].ravel(),
        )
        if self.knots is not None:
            expiry = self.terms.numbers("expiry")
            terms = terms.but(rate=np.concatenate([np.interp(expiry, self.knots, each) for each in rates]))
        if not any(each.amounts.any() for each in payments):
            return terms
        padded = np.zeros((3, len(trials), max(len(each.amounts) for each in payments)))
        for place, each in enumerate(payments):
            padded[:, place, : len(each.amounts)] = each.starts, each.drops, each.amounts
        starts, drops, amounts = padded.repeat(count, axis=1)
        added = np.stack([drops, amounts * (starts <= terms.numbers("expiry")[:, None])], axis=-1)
        if terms.dividends is None:
            return terms.but(dividends=added)
        given = np.broadcast_to(terms.dividends, (terms.count, *terms.dividends.shape[-2:]))
        return terms.but(dividends=np.concatenate([given, added], axis=1))
