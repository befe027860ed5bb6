"""The smiles of one underlying at one time, such that no price falls with time at a fixed ratio of strike to forward.

From the last expiry back, each is fitted under the next as far as its own quotes allow. Then from the first on, each
is lifted wherever it is still below the one before.
"""

import math
from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.smiles.bands import LEAST_STRIKES, Bands, Quotes
from gpupricer.smiles.laws import Laws
from gpupricer.smiles.mixture import WIDEST, Mixture
from gpupricer.smiles.one_expiry import Fit, Limit, first_guess, fitted

_REACH, _BEYOND_QUOTES = 10.0, 1.2  # of the components: in deviations, and over the furthest strike with a bid
_FAR_OUT = np.array([0.5, 1, 1.5, 2, 3, 4, 6, 9, 14, 25, 50])  # widths beyond the last component
_SLACK = 0.95  # a deviation at the money that falls to less than this share of an earlier one is a fault of the data
_LEAST_RISE = 0.02  # of a log price, for each unit of log time; at the money ½ is usual
# Costs of a price above the next expiry's, in the scales of that one's quotes and as a ratio; and below the last one's.
_UNDER, _UNDER_TAIL, _ABOVE = 30.0, 5.0, 1e5
_HEADROOM = 0.02  # of the depth of a log price below its peak: so far the earlier expiry aims to stay under it
_MOST_LIFTS, _MOST_WIDENINGS = 3, 80
_LEVEL_ERROR = 0.1  # of a smile that is borrowed, before its own quotes are seen
_BORROWED_STRIKES, _BORROWED_SPREAD = np.linspace(-3, 3, 13), 0.03  # in deviations, and as a share of each


class Source(IntEnum):
    """Of an expiry's smile."""

    OWN = 0
    BORROWED = 1  # from its neighbours, at the level of any quotes that it has
    OVERRULED = 2  # by its neighbours, which its quotes contradict
    SCANT = 3  # its own few quotes, for no expiry has more
    MISFIT = 4  # its own quotes, most of which it misses


def fitted_laws(expiries: Floats, quotes: Sequence[Quotes]) -> tuple[Laws | None, list[Source]]:
    """The expiries rise. There are no laws if no quote has two sides."""
    quotes = [each.tidied() if len(each.strikes) else each for each in quotes]
    counts = np.array([len(each.best().strikes) for each in quotes])
    bands = {place: Bands.of(quotes[place]) for place in np.flatnonzero(counts).tolist()}
    if not bands:
        return None, []
    leading = [place for place in bands if counts[place] >= LEAST_STRIKES] or list(bands)
    kept = _in_order(leading, [bands[place].deviation for place in leading], counts[leading].tolist())
    sources = [Source.OVERRULED if place in leading else Source.BORROWED for place in range(len(quotes))]
    for place in kept:
        sources[place] = Source.OWN if counts[place] >= LEAST_STRIKES else Source.SCANT

    laws, chosen = _fitted(expiries, {place: bands[place] for place in kept}), list(kept)
    for place in bands.keys() - set(leading):
        if borrowed := _borrowed(laws, expiries[place], quotes[place]):
            bands[place], chosen = borrowed, [*chosen, place]
        else:
            sources[place] = Source.OVERRULED
    return laws if chosen == kept else _fitted(expiries, {place: bands[place] for place in sorted(chosen)}), sources


def _fitted(expiries: Floats, bands: dict[int, Bands]) -> Laws:
    guesses, fits, later = _guesses(bands), {}, None
    for place in reversed(bands):
        guess = guesses[place]
        fits[place] = later = fitted(bands[place], guess, guess, later and _ceiling(later, guess))
    return _lifted(expiries, fits, guesses)


def _in_order(places: list[int], deviations: list[float], counts: list[int]) -> list[int]:
    """The run of expiries with the most strikes in which the deviation does not fall."""
    runs: list[tuple[int, list[int]]] = []
    for place, deviation, count in zip(places, deviations, counts, strict=True):
        earlier = (run for run, before in zip(runs, deviations, strict=False) if _SLACK * before <= deviation)
        total, run = max(earlier, default=(0, []))
        runs.append((total + count, [*run, place]))
    return max(runs)[1]


def _guesses(bands: dict[int, Bands]) -> dict[int, Mixture]:
    """Each reaches further than the one before and ends in a wider component, so that its tails end up above."""
    guesses, deviation, reach = {}, 0.0, 0.0
    for place, each in bands.items():
        deviation = max(deviation, each.deviation)
        reach = max(1.02 * reach, min(_REACH * deviation, 4 + 4 * deviation), _BEYOND_QUOTES * np.abs(each.ends).max())
        guesses[place] = first_guess(each, deviation, reach)
    return guesses


def _ceiling(later: Fit, guess: Mixture) -> Limit:
    log_prices = later.mixture.log_price(guess.centres)
    log_prices -= _HEADROOM * np.minimum(log_prices.max() - log_prices, 20.0)
    costs = _UNDER * _tightness(later.bands, guess.centres, log_prices) + _UNDER_TAIL
    return Limit(*guess.parts(guess.centres), log_prices, costs, is_floor=False)


def _tightness(bands: Bands, strikes: Floats, log_prices: Floats) -> Floats:
    """Turns the square of a relative change of these prices into one in the quotes' scales."""
    return np.asarray((np.exp(log_prices) / np.interp(strikes, bands.strikes, bands.scale)) ** 2)


def _lifted(expiries: Floats, fits: dict[int, Fit], guesses: dict[int, Mixture]) -> Laws:
    first, *others = places = sorted(fits)
    mixtures = [fits[first].mixture]
    for place, before in zip(others, places, strict=False):
        (mixture, bands), widths = fits[place], guesses[place].widths.copy()
        # Very far out only the last components count, and the earlier expiry's may have been widened.
        widths[[0, -1]] = max(widths[-1], mixtures[-1].widths.max())
        guess, mixture = guesses[place]._replace(widths=widths), mixture._replace(widths=widths)
        strikes = _checkpoints(guess)
        floor = mixtures[-1].log_price(strikes)
        rise = _LEAST_RISE * min(math.log(expiries[place] / expiries[before]), 1.0)
        costs = _ABOVE * (1 + _tightness(bands, strikes, floor))
        limit = Limit(*mixture.parts(strikes), floor + rise * (1 + np.minimum(floor.max() - floor, 20.0)), costs, True)
        for lift in range(_MOST_LIFTS):
            if not (shortfall := _shortfall(limit.reached(mixture.weights), floor)).any():
                break
            limit = limit._replace(log_prices=limit.log_prices + (lift > 0) * np.minimum(2 * shortfall, 1.0))
            mixture, bands = fitted(bands, guess, mixture, limit)
        else:
            mixture = _widened_above(mixture, strikes, floor)
        mixtures.append(mixture)
    return Laws.of(expiries[places], mixtures)


def _borrowed(laws: Laws, expiry: float, quotes: Quotes) -> Bands | None:
    """A few quotes, beside wide ones that have the neighbours' shape. None if their level is out of order."""

    def deviations(strikes: Floats) -> Floats:
        return laws.deviation(strikes, np.full(len(strikes), expiry))

    best, index = quotes.best(), int(laws.expiries.searchsorted(expiry))
    ratios, errors = np.array([best.middle, 0.5 * (best.high - best.low)]) / deviations(best.strikes)
    # A wide quote says little about the level.
    level = np.average([1.0, *ratios], weights=np.array([_LEVEL_ERROR, *np.maximum(errors, 0.01)]) ** -2)
    deviation, (least, most) = (
        level * deviations(np.zeros(1))[0],
        np.r_[0.0, laws.deviations, np.inf][index : index + 2],
    )
    if not least <= deviation <= most:
        return None
    strikes = _BORROWED_STRIKES * min(deviation, 1.0)
    low, high = level * deviations(strikes) * (1 + _BORROWED_SPREAD * np.array([[-1], [1]]))
    made_up = Quotes(strikes, low, high, np.zeros(len(strikes)), np.full(len(strikes), True))
    return Bands.of(Quotes._make(map(np.concatenate, zip(quotes, made_up, strict=True))).tidied())


def _checkpoints(mixture: Mixture) -> Floats:
    """Two for each component, and more beyond the last."""
    centres, beyond = mixture.centres, mixture.widths[-1] * _FAR_OUT
    ends = centres[0] - beyond, centres[-1] + beyond
    return np.sort(np.concatenate([centres, 0.5 * (centres[1:] + centres[:-1]), *ends]))


def _shortfall(log_prices: Floats, floor: Floats) -> Floats:
    """Of the log prices. Between the checkpoints a least gap sags by about an eighth of its second difference. And
    since both prices fall away from the money, by no more than the upper one does."""
    gaps, falls = log_prices - floor, np.abs(np.diff(log_prices))
    is_least = (gaps[1:-1] <= gaps[:-2]) & (gaps[1:-1] <= gaps[2:])
    gaps[1:-1] -= is_least * np.minimum(np.diff(gaps, 2) / 6, np.maximum(falls[:-1], falls[1:]))
    return np.maximum(-gaps, 0.0)


def _widened_above(mixture: Mixture, strikes: Floats, floor: Floats) -> Mixture:
    """Mends what a fit has left, from the components beyond the fault and then ever more of them, so that it ends.

    Widening any component keeps the mass and the mean, and raises every price towards its upper bound.
    """
    places, widened = np.arange(len(mixture.centres)), mixture
    is_chosen = np.zeros(len(places), dtype=bool)
    for turn, variance in enumerate(np.geomspace(1e-3 * mixture.widths.min() ** 2, WIDEST**2, _MOST_WIDENINGS)):
        if not len(short := strikes[_shortfall(widened.log_price(strikes), floor) > 0]):
            break
        ends = short[short < 0].max(initial=-np.inf), short[short >= 0].min(initial=np.inf)
        (lowest, highest), further = mixture.centres.searchsorted(ends), turn * len(places) // _MOST_WIDENINGS
        is_chosen |= np.isfinite(ends) @ np.array([places <= lowest + further, places >= highest - 1 - further])
        widened = mixture._replace(widths=np.sqrt(mixture.widths**2 + variance * is_chosen))
    return widened
