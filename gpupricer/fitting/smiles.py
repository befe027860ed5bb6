"""The smiles of each underlying at each time, from the volatilities of its quotes.

Expiries whose quotes are out of order are set aside. The others are fitted from the last back, within the limits of
order.py, and each on a finer grid where its quotes show a sharp shape. Those with too few quotes then borrow a shape.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.fitting.bands import LEAST_STRIKES, Bands, VolatilityQuotes, bands_of
from gpupricer.fitting.by_expiry import slices_of
from gpupricer.fitting.components import ComponentGrid, grids_for
from gpupricer.fitting.floors import Link, floors_under
from gpupricer.fitting.order import Ceiling, Limits
from gpupricer.fitting.weights import ExpiryFit, fitted_expiry
from gpupricer.market.distributions import Distributions
from gpupricer.market.mixture import Mixture

_SLACK = 0.97  # an ask at the money that is below this share of an earlier bid is a fault of the data
_LEVEL_ERROR = 0.1  # of a smile that is borrowed, before its own quotes are seen
_BORROWED_MONEYNESS, _BORROWED_SPREAD = np.linspace(-3, 3, 13), 0.03  # in total volatilities, and as a share of each
# A sharp shape shows in quotes that are missed by this many scales, and that agree with their neighbours. It takes this
# many of them, this share of all the expiry's quotes, and this share of its misses.
_CLEAR_MISS, _LEAST_SHARP, _SHARE_SHARP, _SHARE_AGREED = 0.1, 2, 0.02, 0.75
_SHARE_OF_SINGLES = 0.98  # of single prices that must agree: stale ones scatter so widely that most would by chance
# Each finer grid must leave at most this share of the misses' sum, unless this share of the quotes is still missed.
_PROGRESS, _SHARE_FAR_OFF = 0.7, 0.2
_MOST_FITS = 2  # under one ceiling
_MOST_REFINEMENTS, _MOST_COMPONENTS = 6, 300


class SmileOrigin(IntEnum):
    """Of an expiry's smile."""

    OWN = 0
    BORROWED = 1  # from its neighbours, at the level of any quotes that it has
    OVERRULED = 2  # by its neighbours, which its quotes contradict
    SCANT = 3  # its own few quotes, for no expiry has more


class Snapshot(NamedTuple):
    places: range  # of its expiries, which rise
    are_futures: bool  # which are different underlyings, so that between them order yields to the quotes


def fitted_distributions(
    snapshots: Sequence[Snapshot], expiries: Floats, clock_years: Floats, quotes: VolatilityQuotes
) -> tuple[list[Distributions | None], Ints]:
    """For each snapshot, if any of its quotes has two sides; and the origin of each expiry's smile.

    The work that does not go from one expiry to the next is done for all the snapshots together.
    """
    quotes = quotes.tidied()
    counts, bands = np.bincount(quotes.best().places, minlength=len(expiries)), bands_of(quotes)
    origins, chosen = np.full(len(expiries), SmileOrigin.BORROWED), dict[int, Bands]()
    for places, are_futures in snapshots:
        quoted = {place: bands[place] for place in places if place in bands}
        leading = {place: each for place, each in quoted.items() if counts[place] >= LEAST_STRIKES} or quoted
        origins[list(leading)] = SmileOrigin.OVERRULED
        for place in leading if are_futures or not leading else _longest_run_in_order(leading, counts):
            chosen[place] = bands[place]
            origins[place] = SmileOrigin.OWN if counts[place] >= LEAST_STRIKES else SmileOrigin.SCANT
    found = dict(_in_order(snapshots, expiries, chosen, chosen.keys()))

    borrowed, own_quotes = {}, slices_of(quotes.places, len(expiries))
    for snapshot, distributions in found.items():
        on_clock = distributions._replace(expiries=clock_years[[place for place in snapshot.places if place in chosen]])
        for place in (each for each in snapshot.places if each in bands and origins[each] == SmileOrigin.BORROWED):
            if shaped := _borrowed(on_clock, clock_years[place], quotes.take(own_quotes[place]), snapshot.are_futures):
                borrowed[place] = shaped
            else:
                origins[place] = SmileOrigin.OVERRULED
    if borrowed:
        # A real quote is no outlier for differing from made-up ones.
        added = bands_of(VolatilityQuotes.joined(borrowed.values()).tidied())
        added = {place: each._replace(trust=np.ones(len(each.trust))) for place, each in added.items()}
        changed = [each for each in snapshots if not added.keys().isdisjoint(each.places)]
        found.update(_in_order(changed, expiries, chosen | added, chosen.keys()))
    return [found.get(snapshot) for snapshot in snapshots], origins


def _longest_run_in_order(bands: dict[int, Bands], counts: Ints) -> list[int]:
    """The expiries with the most strikes among which the total volatility at the money need not fall."""
    runs: list[tuple[int, float, list[int]]] = []  # their strikes, their highest bid and their expiries
    for place, each in bands.items():
        bid, ask = each.at_the_money
        total, highest, run = max((run for run in runs if _SLACK * run[1] <= ask), default=(0, 0.0, []))
        runs.append((total + counts[place], max(highest, bid), [*run, place]))
    return max(runs)[2]


def _in_order(
    snapshots: Sequence[Snapshot], expiries: Floats, bands: dict[int, Bands], own: Collection[int]
) -> Iterator[tuple[Snapshot, Distributions]]:
    """Only the expiries that have their `own` smile set floors, for the others' bids are mostly made up."""
    runs = {each: listed for each in snapshots if (listed := [place for place in each.places if place in bands])}
    links = {
        place: Link(bands[place], place in own, place > places[0], snapshot.are_futures)
        for snapshot, places in runs.items()
        for place in places
    }
    floors = dict(zip(links, floors_under(list(links.values())), strict=True)) if links else {}
    for snapshot, places in runs.items():
        mixtures: list[Mixture] = []
        grids = grids_for([bands[place] for place in places])
        for place, later, grid in reversed(list(zip(places, [*places[1:], None], grids, strict=True))):
            if later is None or not floors[later].is_tied:
                mixtures.append(_sharp_enough(bands[place], grid, floors[place].limits).mixture)
            else:
                ceiling = Ceiling.of(mixtures[-1], expiries[place] / expiries[later], bands[place], bands[later])
                mixtures.append(_under(ceiling, grid, floors[place].limits))
        yield snapshot, Distributions.of(expiries[places], mixtures[::-1])


def _under(ceiling: Ceiling, grid: ComponentGrid, floors: Limits) -> Mixture:
    """A smile that bulges through the ceiling between two of its limits is fitted again."""
    limits = Limits.joined(ceiling.limits, floors)
    for _ in range(_MOST_FITS):
        fit = _sharp_enough(ceiling.bands, ceiling.confined(grid), limits)
        log_prices = fit.log_prices[: len(ceiling.moneyness)]
        if not (excess := ceiling.excess(log_prices)).any():
            return fit.mixture
        limits = limits.lowered_by(excess)
    return ceiling.imposed_on(fit.mixture, log_prices)


def _sharp_enough(bands: Bands, grid: ComponentGrid, limits: Limits) -> ExpiryFit:
    """On ever finer grids around missed quotes that agree with their neighbours, if that meets most of the misses.

    A smooth chain keeps its coarse grid, on which noise cannot make peaks.
    """
    smooth = fitted_expiry(bands, grid, limits)
    missed = np.count_nonzero(smooth.misses > _CLEAR_MISS)
    least = max(_LEAST_SHARP, _SHARE_SHARP * len(bands.moneyness), _SHARE_AGREED * missed)
    if missed < least or ((agrees := bands.agree_with_neighbours()) & (smooth.misses > _CLEAR_MISS)).sum() < least:
        return smooth
    if not bands.has_spreads and agrees.mean() < _SHARE_OF_SINGLES:
        return smooth
    best = last = smooth
    while (is_sign := agrees & (last.misses > 0)).any():
        grid = grid.denser_around(bands.moneyness[is_sign])
        if len(grid.dense) > _MOST_REFINEMENTS or len(grid.components()[0]) > _MOST_COMPONENTS:
            break
        finer = fitted_expiry(bands, grid, limits, is_vouched=agrees)
        best = min(best, finer, key=lambda fit: fit.missed)
        before, after = (np.maximum(fit.misses[agrees], 0.0).sum() for fit in (last, finer))
        if after > _PROGRESS * before and best.missed < _SHARE_FAR_OFF * len(agrees):
            break
        last = finer
    return best if best.missed <= 0.5 * smooth.missed else smooth


def _borrowed(
    neighbours: Distributions, expiry: float, quotes: VolatilityQuotes, are_futures: bool
) -> VolatilityQuotes | None:
    """A few quotes, beside wide ones that have the neighbours' shape. None if their level is out of order."""

    def shape_at(moneyness: Floats) -> Floats:
        return neighbours.total_volatility(moneyness, np.full(len(moneyness), expiry))

    best, index = quotes.best(), int(neighbours.expiries.searchsorted(expiry))
    ratios, errors = np.array([best.middle, 0.5 * (best.high - best.low)]) / shape_at(best.moneyness)
    # A wide quote says little about the level.
    level = np.average([1.0, *ratios], weights=np.array([_LEVEL_ERROR, *np.maximum(errors, 0.01)]) ** -2)
    at_the_money = level * shape_at(np.zeros(1))[0]
    least, most = np.r_[0.0, neighbours.at_the_money, math.inf][index : index + 2]
    if not are_futures and not least <= at_the_money <= most:
        return None
    moneyness = _BORROWED_MONEYNESS * min(at_the_money, 1.0)
    low, high = level * shape_at(moneyness) * (1 + _BORROWED_SPREAD * np.array([[-1], [1]]))
    places, spreads, is_out = (np.full(len(moneyness), each) for each in (best.places[0], 0.0, True))
    made_up = VolatilityQuotes(places, moneyness, low, high, spreads, is_out)
    return VolatilityQuotes.joined([quotes, made_up])
