"""The forward that best keeps the calls and puts of all strikes inside their spreads.

Near the money the spreads leave the forward some room, and deep in the money they may leave it less, or need it
elsewhere to make up for a rate that is a little off.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpupricer.arrays import Array, Floats, Ints
from gpupricer.batch.at_expiry import forwards
from gpupricer.batch.unused import without_unused
from gpupricer.chains.groups import codes_of, ranks
from gpupricer.chains.inputs.rows import on_rows
from gpupricer.chains.parity.pairs import Pairs, Quoted
from gpupricer.implied import implied_volatility
from gpupricer.pricing import price
from gpupricer.smiles.bands import belief

_MOST_PAIRS = 18  # of each group, spread over its strikes
_TRIAL = 1e-3  # a fall of the logarithm of the forward
_COMFORT = 0.6  # of half a spread; a miss costs steeply beyond that
_PASSES, _DAMPING = 40, 0.25


def balanced_yields(
    groups: Ints, terms: Mapping[str, Array], bid: Floats, ask: Floats, yields: Floats, options: Mapping[str, Any]
) -> Floats:
    """For each group, starting from one that is nearly right. The terms have none."""
    middle = np.where((ask > bid) & np.isfinite(yields[groups]), 0.5 * (bid + ask), np.nan)
    quoted = Quoted.of(groups, terms, middle)
    sides = codes_of(quoted.groups, quoted.strikes, quoted.signs)
    order = np.lexsort((quoted.quotes, (ask - bid)[quoted.rows], sides))  # of repeated quotes, the tightest is used
    pairs = Pairs.among(quoted.take(order[np.diff(sides[order], prepend=-1) > 0]), len(yields))
    strides = np.bincount(pairs.groups)[pairs.groups] // _MOST_PAIRS + 1
    pairs = pairs.take(ranks(pairs.groups, pairs.mean(pairs.quoted.strikes)) % strides == 0)
    if not len(owners := pairs.groups):
        return yields
    order = np.lexsort((pairs.quoted.signs, pairs.quoted.quotes, pairs.places))
    cheap, dear = pairs.quoted.rows[order].reshape(-1, 2).T
    expiries = pairs.medians(pairs.mean(pairs.quoted.expiries))

    # The dearer option of each pair is priced at the volatility of the cheaper, for two forwards.
    first, second = (without_unused(on_rows(terms, np.tile(rows, 2))) for rows in (cheap, dear))
    tried = np.concatenate([yields[owners], (yields + _TRIAL / expiries)[owners]])
    volatility = implied_volatility(price=np.tile(middle[cheap], 2), **first, forward=forwards(first, tried), **options)
    prices = price(volatility=volatility.volatility, **second, forward=forwards(second, tried), **options).price
    room = 0.5 * np.hypot((ask - bid)[dear], (ask - bid)[cheap])
    misses, lowered = (prices.reshape(2, -1) - middle[dear]) / room
    misses, slopes = np.nan_to_num([misses, (lowered - misses) / _TRIAL])

    falls = np.zeros(len(yields))
    for _ in range(_PASSES):
        now = misses + slopes * falls[owners]
        weights = (1 + np.minimum(np.abs(now) / _COMFORT, 2.0) ** 4) * belief(np.abs(now) - 1) * slopes
        total, moment = (np.bincount(owners, weights * each, len(yields)) for each in (slopes, now))
        falls -= _DAMPING * moment / (total + 1.0)
    return np.asarray(yields + np.nan_to_num(falls / expiries))
