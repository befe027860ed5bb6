"""The rate that European quotes imply: a call less a put is the discount factor times the forward less the strike."""

import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.fitting.pairs import Pairs
from gpupricer.groups import members_of

# How far an expiry's rate is thought to be from that of all together, and that from 0, before the quotes are seen.
_BETWEEN_EXPIRIES, _FROM_ZERO = 0.01, 0.5
_LEAST_PAIRS, _PASSES = 3, 5
_FINEST = 1e-6  # of the strike: no quote is taken to be more exact


def implied_rates(snapshots: Ints, pairs: Pairs, spreads: Floats) -> Floats:
    """For each group, given the snapshot that it is in and each row's spread. NaN if that snapshot has too few pairs.

    A short expiry says little about its rate, so each is drawn to the common one as far as its quotes allow.
    """
    quoted, rates, precisions = pairs.quoted, *np.zeros((2, pairs.group_count))
    strikes, expiries, noise = (pairs.mean(each) for each in (quoted.strikes, quoted.expiries, spreads[quoted.rows]))
    differences = pairs.call_less_put(quoted.quotes)
    for members in members_of(pairs.groups):
        if len(members) >= _LEAST_PAIRS:
            members, group = members[np.argsort(strikes[members])], pairs.groups[members[0]]
            slope, error = _slope(strikes[members], differences[members], noise[members] + _FINEST * strikes[members])
            if slope < 0:
                expiry = np.median(expiries[members])
                rates[group], precisions[group] = -np.log(-slope) / expiry, (slope * expiry / error) ** 2
    weights = precisions / (1 + precisions * _BETWEEN_EXPIRIES**2)
    total, weighted = (np.bincount(snapshots, each)[snapshots] for each in (weights, weights * rates))
    common, prior = np.where(total > 0, weighted / (total + _FROM_ZERO**-2), np.nan), _BETWEEN_EXPIRIES**-2
    return np.asarray((precisions * rates + prior * common) / (precisions + prior))


def _slope(strikes: Floats, values: Floats, noise: Floats) -> tuple[float, float]:
    """With its standard error. It starts from medians, and gives no weight to stale quotes."""
    half = len(strikes) // 2
    slope = np.median((values[-half:] - values[:half]) / (strikes[-half:] - strikes[:half]))
    level = np.median(values - slope * strikes)
    for _ in range(_PASSES):
        misses = (values - level - slope * strikes) / noise
        scatter = max(1.5 * float(np.median(np.abs(misses))), 0.1)
        weights = (noise * scatter * (1 + (misses / (3 * scatter)) ** 2)) ** -2
        offsets = strikes - np.average(strikes, weights=weights)
        precision = weights @ offsets**2
        slope = (weights * offsets) @ values / precision
        level = np.average(values - slope * strikes, weights=weights)
    return float(slope), float(precision**-0.5)
