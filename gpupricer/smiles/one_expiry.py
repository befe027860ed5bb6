"""The weights of one expiry's mixture: as smooth as they can be while its prices stay inside the quotes.

Roughness is measured on the logarithms of the weights, so that a tail counts as much as the peak. Prices are linear in
the weights, so each step is a quadratic programme in their relative changes, which only approximates the roughness.
"""

import math
from functools import cache
from typing import NamedTuple

import daqp
import numpy as np

from gpupricer.arrays import Floats, Mask
from gpupricer.smiles.bands import Bands, belief
from gpupricer.smiles.mixture import Mixture

# The centres are 2·deviation·sinh(z), at steps of z. Each component is as wide as the gap to the next.
_STEP = 0.125
# The guess at the density: its curvature at the centre, and the powers that its tails may fall by.
_PEAK, _POWERS, _USUAL_POWER = 1.2, np.geomspace(20, 4, 8), 10.0
_TELLING = 1.3  # deviations out, from where a price says something of the tail

# Costs, beside 1 for a price that is half a spread off the mid. The first three are of the log weights' differences.
_BEND, _TWIST = 0.2, 25.0
_SLOPE, _RAMP = 10.0, 5  # only beyond the quotes, and in full this many components out: a tail returns to its power
_OUTSIDE, _MARGIN = 300.0, 0.08  # of each scale outside a quote and of its square, from this many scales inside
_BELOW_ASK = 1.3  # scales: without a bid, a price is drawn down to here, and never up
# The misses, in scales, at which a quote counts for a quarter: at first, and once the smile is near.
_EARLY_DOUBT, _LATE_DOUBT = 1.5, 0.5

_STIFFEST = 3e3  # a price of more scales counts for less, or the solver would lose the roughness to rounding
_MOST_STEPS, _TRUSTING_STEPS = 20, 3
_LEAST_CHANGE, _MOST_CHANGE = -0.85, 6.0
_FARTHEST = 1.5  # that one step is asked to move a log price, for the sake of another expiry
_SETTLED, _STILL = 0.4, 0.1  # the largest changes of a weight, and of a price in scales, in the last step
_SHARES = 1.0, 1e-3, 1e-8  # of the costs of the ranges: a programme that is too stiff to solve is tried with less
_ROW_SIZE = 100.0
_NO_LIMIT, _EQUAL, _SOFT = 1e30, 5, 8  # as daqp spells them


class Limit(NamedTuple):
    """What another expiry asks of the prices at some strikes."""

    log_scale: Floats  # this and the next are what `Mixture.parts` gives there
    parts: Floats
    log_prices: Floats
    costs: Floats  # of the square of a relative miss
    is_floor: bool  # or else a ceiling

    def reached(self, weights: Floats) -> Floats:
        """The log prices that these weights give."""
        return self.log_scale + np.log(self.parts @ weights)


class Fit(NamedTuple):
    mixture: Mixture
    bands: Bands  # with the trust that they were left with


class _Rows(NamedTuple):
    """Linear functions of the changes, with the ranges that they should stay in."""

    slopes: Floats
    least: Floats
    most: Floats
    costs: Floats  # of the square of a miss
    tolls: Floats  # of the miss itself. Of two quotes that conflict, this makes the fit meet one.

    def evened(self) -> "_Rows":
        """The same costs from rows of one size. The solver takes a small row for none, and then for a contradiction."""
        sizes = self.slopes.sum(axis=1) / _ROW_SIZE
        least, most = np.clip(np.array([self.least, self.most]) / sizes, -_NO_LIMIT, _NO_LIMIT)
        return _Rows(self.slopes / sizes[:, None], least, most, self.costs * sizes**2, self.tolls * sizes)

    def take(self, which: Mask) -> "_Rows":
        return _Rows._make(each[which] for each in self)


class _Targets(NamedTuple):
    """The quotes, with each price in its own quote's scale."""

    parts: Floats
    low: Floats
    middle: Floats
    high: Floats
    has_middle: Mask

    @staticmethod
    def of(bands: Bands, mixture: Mixture) -> "_Targets":
        strikes, places = np.unique(bands.strikes, return_inverse=True)
        log_scale, parts = mixture.parts(strikes)
        parts = (parts * np.exp(np.maximum(log_scale, -100.0))[:, None])[places] / bands.scale[:, None]
        low, high = bands.low / bands.scale, np.minimum(bands.high / bands.scale, _NO_LIMIT)
        has_middle, margin = (low > 0) & (high < _NO_LIMIT), _MARGIN * np.minimum(0.5 * (high - low), 1.0)
        middle = np.where(has_middle, 0.5 * (low + high), np.maximum(high - _BELOW_ASK, 0.2 * high))
        return _Targets(parts, np.where(low > 0, low + margin, -_NO_LIMIT), middle, high - margin, has_middle)


def first_guess(bands: Bands, deviation: float, reach: float) -> Mixture:
    """Like Student's law, with on each side the power that gives about the price of the furthest bid."""
    end = math.asinh(0.5 * reach / deviation)
    places = np.linspace(-end, end, 2 * math.ceil(end / _STEP) + 1)
    centres, widths = 2 * deviation * np.sinh(places), 2 * _STEP * deviation * np.cosh(places)

    def weights_for(powers: Floats) -> Floats:
        density = (1 + _PEAK * (centres / bands.deviation) ** 2 / powers) ** (-0.5 * powers)
        weights = widths * density / (1 + np.exp(centres))  # or the mean could lie in a tail
        return np.asarray(weights / weights.sum(axis=-1, keepdims=True))

    candidates = Mixture(weights_for(_POWERS[:, None])[:, None], centres, widths)
    log_prices = np.maximum.accumulate(candidates.log_price(bands.ends)).T
    powers = np.array([np.interp(*each, _POWERS) for each in zip(bands.log_prices_at_ends, log_prices, strict=True)])
    powers = np.where(np.abs(bands.ends) > _TELLING * bands.deviation, powers, _USUAL_POWER)
    return Mixture(weights_for(np.where(centres < 0, *powers)), centres, widths)


def fitted(bands: Bands, guess: Mixture, start: Mixture, limit: Limit | None) -> Fit:
    """`guess` counts as smooth. `start` has the same components."""
    parts, low, middle, high, has_middle = _Targets.of(bands, guess)
    roughness = _roughness(guess, bands)
    weights, trust, prices = start.weights, bands.trust, parts @ start.weights
    # Few quotes ever come near their edges, and only those are put to the solver.
    is_watched, taken, stride = np.zeros(len(low), dtype=bool), 0 * weights, 1.0
    for step in range(0 if start is guess else _TRUSTING_STEPS, _MOST_STEPS):
        slopes, is_late = parts * weights, step >= _TRUSTING_STEPS
        pulls = trust * (_STIFFEST / np.maximum(prices, _STIFFEST)) ** 2
        pulled = slopes.T * (pulls * (has_middle | ((prices > middle) & (step > 0))))
        gradient = pulled @ (prices - middle) + roughness @ np.log(weights / guess.weights)
        is_watched |= (np.maximum(low - prices, prices - high) > -0.2) & (step > 0)
        costs, is_movable = _OUTSIDE * pulls, (pulls > 1e-9) & (prices > 1e-6)
        rows = [_Rows(slopes, low - prices, high - prices, costs, costs).take(is_watched & is_movable)]
        rows += [_limiting(limit, weights)] if limit else []
        change = _solved(pulled @ slopes + roughness, gradient, guess._replace(weights=weights), rows)

        has_overshot = is_late and change @ taken < -0.5 * (taken @ taken)
        stride = 0.5 * stride if has_overshot else min(1.5 * stride, 1.0)
        moved = slopes @ (taken := stride * change)
        weights, prices = weights * (1 + taken), prices + moved
        if step >= _TRUSTING_STEPS - 1:
            trust = belief(bands.misses(prices * bands.scale) / (_LATE_DOUBT if is_late else _EARLY_DOUBT))
        is_settled = is_late and np.abs(change).max() < _SETTLED and (np.abs(moved) * trust).max() < _STILL
        if is_settled and (is_watched | ((prices >= low) & (prices <= high))).all():
            break
    return Fit(guess._replace(weights=weights).normalised(), bands._replace(trust=trust))


def _roughness(guess: Mixture, bands: Bands) -> Floats:
    slope, inside = _differences(len(guess.centres))
    below = np.cumsum((guess.centres[1:] < min(bands.ends[0], -bands.deviation))[::-1])[::-1]
    above = np.cumsum(guess.centres[:-1] > max(bands.ends[1], bands.deviation))
    return np.asarray(inside + _SLOPE * (slope.T * np.minimum((below + above) / _RAMP, 1.0) ** 3) @ slope)


@cache
def _differences(count: int) -> tuple[Floats, Floats]:
    """The first ones, and the cost of the others."""
    slope, bend, twist = (np.diff(np.eye(count), order, axis=0) for order in (1, 2, 3))
    return slope, _BEND * bend.T @ bend + _TWIST * twist.T @ twist + 1e-4 * np.eye(count)


def _limiting(limit: Limit, weights: Floats) -> _Rows:
    """For the relative changes of the prices that are near their limits."""
    prices, room = limit.parts @ weights, limit.log_prices - limit.reached(weights)
    wanted, endless = np.expm1(np.clip(room, -_FARTHEST, _FARTHEST)), np.full(len(prices), _NO_LIMIT)
    least, most = (wanted, endless) if limit.is_floor else (-endless, wanted)
    rows = _Rows(limit.parts * weights / prices[:, None], least, most, limit.costs, np.zeros(len(prices)))
    return rows.take(room > -0.5 if limit.is_floor else room < 0.5)


def _solved(hessian: Floats, gradient: Floats, mixture: Mixture, ranges: list[_Rows]) -> Floats:
    """The changes, which leave a mass and a mean of 1. They are 0 if the solver fails."""
    rows, (weights, centres, _) = _Rows._make(map(np.concatenate, zip(*ranges, strict=True))).evened(), mixture
    count = len(weights)
    moments = np.array([weights, weights * np.expm1(centres)])
    moments *= _ROW_SIZE / np.abs(moments).sum(axis=1, keepdims=True)
    kept = [0.0, -moments[1].sum()]
    least = np.concatenate([np.full(count, _LEAST_CHANGE), kept, rows.least])
    most = np.concatenate([np.full(count, _MOST_CHANGE), kept, rows.most])
    senses = np.repeat(np.array([0, _EQUAL, _SOFT], dtype=np.intc), [count, 2, len(rows.costs)])
    slopes = np.vstack([moments, rows.slopes])
    costs, tolls = np.concatenate([np.ones(count + 2), rows.costs]), np.concatenate([np.zeros(count + 2), rows.tolls])
    for share in _SHARES:
        model = daqp.Model()
        if model.setup(hessian, gradient, slopes, most, least, senses)[0] >= 0:
            model.soft_weights(*[1 / (share * costs)] * 2, *[share * tolls] * 2)
            change, _, outcome, _ = model.solve()
            if outcome > 0:
                return np.asarray(np.clip(change, _LEAST_CHANGE, _MOST_CHANGE))
    return np.zeros(count)
