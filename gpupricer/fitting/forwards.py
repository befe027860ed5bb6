"""The yield, and so the forward, that best keeps each expiry's calls and puts inside their spreads.

The unknown is the payout: the yield times the expiry. It is found by Gauss and Newton's method on the misses of
parity.py. The best pairs near the money come first, by their weighted median. They leave the forward some room, and the
pairs deep in the money may leave it less, or need it elsewhere to make up for a rate that is a little off.
"""

import numpy as np

from gpupricer.arrays import Floats, Mask
from gpupricer.batch.options import OptionKeywords
from gpupricer.fitting.american_order import Payouts, ordered_payouts
from gpupricer.fitting.pairs import LEAST_PAIRS
from gpupricer.fitting.parity import TRIAL, ParityPairs
from gpupricer.fitting.quotes import QuotedChain
from gpupricer.fitting.robust import belief
from gpupricer.groups import medians, members_of, weighted_medians
from gpupricer.market.carry import TermStructure
from gpupricer.model.terms import Exercise

_MOST_PASSES, _LONGEST_STEP = 8, 0.2
_LINEAR = 0.002  # times the root of the expiry: over so short a step the misses are straight lines
_COMFORT = 0.6  # of the room; a miss costs steeply beyond that
_UTMOST, _LEAST_ROOM = 0.8, 0.35  # shares of the room: how far the order of Americans may push a pair, and at least
_BALANCING_STEPS, _DAMPING = 40, 0.25


def fitted_yields(chain: QuotedChain, pairs: ParityPairs, options: OptionKeywords) -> tuple[Floats, Mask]:
    """For each row, with whether it is only assumed. The chain's terms have no yield and no forward.

    An expiry with too few pairs takes its yield from its neighbours, and a snapshot without any has none.
    """
    (snapshots, groups), expiry = chain.grouping, chain.terms.numbers("expiry")
    times = medians(groups, expiry, chain.grouping.group_count)
    own = _payouts(chain, pairs, times, options) / times
    found, is_assumed = own[groups], np.zeros(len(groups), dtype=bool)
    for rows in members_of(snapshots):
        known, lacking = np.unique(groups[rows[np.isfinite(found[rows])]]), rows[np.isnan(found[rows])]
        known = known[np.argsort(times[known])]
        is_assumed[lacking] = not len(known)
        found[lacking] = (
            TermStructure("dividend_yield", times[known], own[known]).at(expiry[lacking]) if len(known) else 0.0
        )
    return found, is_assumed


def _payouts(chain: QuotedChain, pairs: ParityPairs, times: Floats, options: OptionKeywords) -> Floats:
    """For each group; NaN if it has too few pairs that one forward reconciles."""
    count = len(times)
    if not len(pairs.groups):
        return np.full(count, np.nan)
    payouts = pairs.per_group(pairs.rough_payouts(chain.terms, np.zeros(len(pairs.groups))), count)
    is_open = np.isfinite(payouts)
    misses, slopes, volatilities = np.full((3, len(pairs.groups)), np.nan)
    for _ in range(_MOST_PASSES):
        if not len(which := np.flatnonzero(is_open[pairs.groups])):
            break
        left = pairs.take(which)
        tried = np.concatenate([payouts[left.groups], payouts[left.groups] + TRIAL])
        found, implied = left.repeated(2).misses(chain.terms, 0 * tried, tried, options)
        (now, later), volatilities[which] = found.reshape(2, -1), implied[: len(which)]
        slopes[which] = (later - now) / TRIAL
        steps = _balanced(left, now, slopes[which], count)
        misses[which] = now + slopes[which] * steps[left.groups]
        payouts[is_open] += np.clip(steps, -_LONGEST_STEP, _LONGEST_STEP)[is_open]
        is_open &= np.abs(steps) > _LINEAR * np.sqrt(np.abs(times))
    is_known = (chain.terms.styles[pairs.dear_rows] == Exercise.AMERICAN) & np.isfinite(volatilities)
    is_known &= chain.sides.bid[pairs.cheap_rows] > 0  # half an ask alone would give too high a volatility
    with_room = _with_room(pairs, payouts, misses, slopes)
    return ordered_payouts(chain, with_room, pairs.dear_rows[is_known], volatilities[is_known], options)


def _with_room(pairs: ParityPairs, payouts: Floats, misses: Floats, slopes: Floats) -> Payouts:
    is_met = (np.abs(misses) < 1) & (slopes != 0)
    groups, misses, slopes = pairs.groups[is_met], misses[is_met], slopes[is_met]
    limits = np.maximum(np.abs(misses) + _LEAST_ROOM, _UTMOST)
    ends = np.sort((np.array([-limits, limits]) - misses) / slopes, axis=0)
    most = np.where(np.bincount(groups, minlength=len(payouts)) > 0, _LONGEST_STEP, 0.0)
    least = -most
    np.maximum.at(least, groups, ends[0])
    np.minimum.at(most, groups, ends[1])
    return Payouts(payouts, least, most, 1 / (1 + np.bincount(groups, slopes**2, len(payouts))))


def _balanced(pairs: ParityPairs, misses: Floats, slopes: Floats, count: int) -> Floats:
    """Each group's step, if the misses are linear in it."""
    is_known = np.isfinite(slopes)
    misses, slopes = np.where(is_known, [misses, slopes], 0.0)
    central = np.flatnonzero(pairs.is_central & (slopes != 0))
    steps = weighted_medians(pairs.groups[central], -misses[central] / slopes[central], np.abs(slopes[central]), count)
    steps[np.bincount(pairs.groups[pairs.is_central & is_known], minlength=count) < LEAST_PAIRS] = np.nan
    for _ in range(_BALANCING_STEPS):
        now = misses + slopes * steps[pairs.groups]
        weights = (1 + np.minimum(np.abs(now) / _COMFORT, 2.0) ** 4) * belief(np.abs(now) - 1) * slopes
        total, moment = (np.bincount(pairs.groups, weights * each, count) for each in (slopes, now))
        steps -= _DAMPING * moment / (total + 1.0)
    return steps
