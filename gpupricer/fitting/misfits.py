"""Where the prices of a fit miss its quotes, and why that is likely.

An expiry's calls and its puts are judged apart. A wide quote that is met says nothing for a fit, and does not count. A
wing is poor if most of the others are missed, and so is any stretch of strikes in which most are. One stale quote is
no poor fit.
"""

import math
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Ints, Mask
from gpupricer.fitting.findings import Cause
from gpupricer.fitting.quotes import QuotedChain
from gpupricer.groups import codes_of, medians, members_of

_TIGHT = 3.0  # times the median spread of a wing
_LEAST_MISSED, _STRETCH = 3, 9  # quotes
_SLIGHT = 0.25  # of a spread: a smaller miss does not count
_NOISE = 2e-5  # of the forward, for the pricer's error
_SINGLE_SHARE, _SINGLE_NOISE = 0.05, 2e-4  # the spread of a single price: of its time value, and of the forward
_SOON, _STEP = 0.6, 1.5e-3  # years; and a share of the spot that shows a dividend within those


class Misfit(NamedTuple):
    """A stretch of one expiry's calls or puts."""

    rows: Ints
    lowest: float  # of the moneyness
    highest: float
    cause: Cause


class Suspects(NamedTuple):
    """What else is known of each row, that may explain a miss."""

    has_doubted_spot: Mask
    is_overruled: Mask
    has_uneven_yields: Mask
    is_forward_given: bool


@np.errstate(all="ignore")  # a row with wrong terms has no miss
def misfits_in(chain: QuotedChain, prices: Floats, moneyness: Floats, suspects: Suspects) -> list[Misfit]:
    """The chain's terms have the forwards that the prices were made with."""
    sides, signs, forward = chain.sides, chain.terms.signs, chain.terms.numbers("forward")
    time_value = np.maximum(prices - np.maximum(signs * (forward - chain.terms.numbers("strike")), 0.0), 0.0)
    spreads = np.where(sides.is_single, _SINGLE_SHARE * time_value + _SINGLE_NOISE * forward, sides.ask - sides.bid)
    spreads = spreads + _NOISE * forward
    misses = np.abs(sides.outside(prices)) / spreads - 0.5 * sides.is_single
    halves = codes_of(chain.grouping.groups, signs)
    wings = 2 * halves + (moneyness >= 0)
    is_tight = np.isfinite(misses) & (spreads <= _TIGHT * medians(wings, spreads, wings.max(initial=0) + 1)[wings])

    is_missed = misses > _SLIGHT
    is_suspected = (np.bincount(halves, is_missed) >= _LEAST_MISSED)[halves] & np.isfinite(prices + moneyness)
    suspected, stretches = np.flatnonzero(is_suspected), []
    for rows in (suspected[each] for each in members_of(halves[suspected])):
        judged = rows[(is_tight | is_missed)[rows]]
        judged = judged[np.lexsort((misses[judged], moneyness[judged]))]
        judged = judged[np.diff(moneyness[judged], prepend=-math.inf) > 0]  # of repeated quotes, the best met
        for lowest, highest in _poor_stretches(moneyness[judged], misses[judged]):
            stretches.append((rows[(moneyness[rows] >= lowest) & (moneyness[rows] <= highest)], lowest, highest))

    return [Misfit(*each, _cause(chain, each[0][is_missed[each[0]]], moneyness, suspects)) for each in stretches]


def _poor_stretches(moneyness: Floats, misses: Floats) -> list[tuple[float, float]]:
    """From the quotes that count, in order. A stretch ends halfway to the next good one, or goes on without end."""
    is_poor = np.zeros(len(misses), dtype=bool)
    for wing in (moneyness < 0, moneyness >= 0, np.full(len(misses), len(misses) < _STRETCH)):  # few quotes are one
        missed = np.count_nonzero(misses[wing] > _SLIGHT)
        is_poor[wing] |= missed >= _LEAST_MISSED and missed > wing.sum() / 2
    if len(misses) >= _STRETCH:
        counts = np.convolve(misses > _SLIGHT, np.ones(_STRETCH), "valid")
        is_poor |= np.pad(counts, _STRETCH // 2, "edge") > _STRETCH / 2
    edges = np.r_[-math.inf, 0.5 * (moneyness[1:] + moneyness[:-1]), math.inf]
    starts_and_ends = edges[np.flatnonzero(np.diff(is_poor, prepend=False, append=False))]
    return [(lowest, highest) for lowest, highest in starts_and_ends.reshape(-1, 2).tolist()]


def _cause(chain: QuotedChain, missed: Ints, moneyness: Floats, suspects: Suspects) -> Cause:
    """A smile can follow the options that are out of the money whatever the carry. Those in the money then miss."""
    signs = chain.terms.signs[missed]
    if suspects.has_doubted_spot[missed].any():
        return Cause.SPOT
    if chain.sides.is_single[missed].any():
        return Cause.SINGLE_PRICES
    if suspects.is_overruled[missed].any():
        return Cause.ORDER
    if 2 * np.count_nonzero(signs * moneyness[missed] < 0) <= len(missed):
        return Cause.QUOTES
    if suspects.is_forward_given:
        return Cause.FORWARD
    is_early = not chain.terms.is_european[missed[0]]  # or else the forward is all that dividends change
    return Cause.DIVIDENDS if is_early and suspects.has_uneven_yields[missed[0]] else Cause.RATE


@np.errstate(all="ignore")
def has_uneven_yields(chain: QuotedChain, yields: Floats) -> Mask:
    """For each row, of its snapshot. A wrong rate leaves a steady yield, and a wrong dividend leaves a step."""
    snapshots, expiry = chain.grouping.snapshots, chain.terms.numbers("expiry")
    is_soon = (expiry > 0) & (expiry < _SOON)
    steady = medians(snapshots[is_soon], yields[is_soon], chain.grouping.snapshot_count)[snapshots]
    is_off = is_soon & (np.abs(yields - steady) * expiry > _STEP)
    return np.asarray(np.bincount(snapshots, is_off)[snapshots] > 0)
