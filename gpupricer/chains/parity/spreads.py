"""The forward that best keeps the calls and puts of all strikes inside their spreads.

Near the money the spreads leave the forward some room, and deep in the money they may leave it less, or need it
elsewhere to make up for a rate that is a little off.
"""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from gpupricer.arrays import Array, Floats, Ints
from gpupricer.batch.unused import without_unused
from gpupricer.chains.inputs.rows import on_rows
from gpupricer.chains.parity.pairs import Pairs, Quoted
from gpupricer.groups import codes_of, ranks
from gpupricer.implied import implied_volatility
from gpupricer.pricing import price
from gpupricer.smiles.bands import belief

# Some rows' terms, given their groups and for each row an unknown that lowers the logarithm of the forward as it rises.
Lowered: TypeAlias = Callable[[dict[str, Array], Ints, Floats], dict[str, Array]]

_MOST_PAIRS = 18  # of each group, spread over its strikes
_TRIAL = 5e-4
_COMFORT = 0.6  # of half a spread; a miss costs steeply beyond that
_PASSES, _DAMPING = 40, 0.25


def balanced(
    groups: Ints,
    terms: Mapping[str, Array],
    sides: tuple[Floats, Floats],
    lowered: Lowered,
    start: Floats,
    options: Mapping[str, Any],
) -> Floats:
    """Each group's unknown, from a value that is nearly right and each row's bid and ask."""
    bid, ask = np.nan_to_num(sides[0]), sides[1]
    middle = np.where((ask > bid) & np.isfinite(start[groups]), 0.5 * (bid + ask), np.nan)
    quoted = Quoted.of(groups, terms, middle)
    contracts = codes_of(quoted.groups, quoted.strikes, quoted.signs)
    order = np.lexsort((quoted.quotes, (ask - bid)[quoted.rows], contracts))  # of repeated quotes, the tightest is used
    pairs = Pairs.among(quoted.take(order[np.diff(contracts[order], prepend=-1) > 0]), len(start))
    strides = np.bincount(pairs.groups)[pairs.groups] // _MOST_PAIRS + 1
    pairs = pairs.take(ranks(pairs.groups, pairs.mean(pairs.quoted.strikes)) % strides == 0)
    if not len(owners := pairs.groups):
        return start
    cheap, dear = (
        pairs.quoted.rows[np.lexsort((pairs.quoted.signs, pairs.quoted.quotes, pairs.places))].reshape(-1, 2).T
    )

    # The dearer option of each pair is priced at the volatility of the cheaper, for two values of the unknown.
    twice = np.tile(owners, 2)
    tried = start[twice] + np.repeat([0.0, _TRIAL], len(owners))
    first, second = (lowered(without_unused(on_rows(terms, np.tile(rows, 2))), twice, tried) for rows in (cheap, dear))
    volatility = implied_volatility(price=np.tile(middle[cheap], 2), **first, **options).volatility
    room = 0.5 * np.hypot((ask - bid)[dear], (ask - bid)[cheap])
    misses, later = (price(volatility=volatility, **second, **options).price.reshape(2, -1) - middle[dear]) / room
    misses, slopes = np.nan_to_num([misses, (later - misses) / _TRIAL])

    moves = np.zeros(len(start))
    for _ in range(_PASSES):
        now = misses + slopes * moves[owners]
        weights = (1 + np.minimum(np.abs(now) / _COMFORT, 2.0) ** 4) * belief(np.abs(now) - 1) * slopes
        total, moment = (np.bincount(owners, weights * each, len(start)) for each in (slopes, now))
        moves -= _DAMPING * moment / (total + 1.0)
    return start + moves
