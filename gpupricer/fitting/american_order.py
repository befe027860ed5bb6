"""Keeps a longer American from coming out cheaper than a shorter one at its strike, as far as the quotes leave room.

Each expiry is priced with its own flat yield. Deep in the money that alone decides a price, so two yields that differ
for no better reason than the mids of wide quotes can put the prices out of order. A few deep options of each expiry are
priced, and where they fall with time both payouts give way, the less certain one more.
"""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.batch.options import OptionKeywords
from gpupricer.fitting.parity import TRIAL, moved
from gpupricer.fitting.quotes import QuotedChain
from gpupricer.groups import members_of
from gpupricer.market.valuation import priced

_KINDS, _QUANTILES = np.array(["call", "call", "put", "put"]), (0.01, 0.15, 0.85, 0.99)  # of a snapshot's strikes
_SLIGHT = 3e-5  # of the spot: a fall that is left alone
_HOPELESS = 3.0  # times what the room can mend: such a fall is real, as at a dividend that was not given
_PASSES = 20


class Payouts(NamedTuple):
    """Each array has a value for each group. The payout is the yield times the expiry."""

    values: Floats
    least_moves: Floats  # that keep its pairs inside their spreads
    most_moves: Floats
    variances: Floats


def ordered_payouts(
    chain: QuotedChain, payouts: Payouts, rows: Ints, volatilities: Floats, options: OptionKeywords
) -> Floats:
    """`rows` are some Americans over each group's strikes, with their `volatilities`."""
    owners, terms = chain.grouping.owners, chain.terms
    order = np.argsort(terms.numbers("strike")[rows])
    rows, volatilities = rows[order], volatilities[order]
    smiles = {chain.grouping.groups[rows[each[0]]]: each for each in members_of(chain.grouping.groups[rows])}
    groups = np.array([group for group in smiles if np.isfinite(payouts.values[group])], dtype=np.intp)
    groups = groups[np.bincount(owners[groups])[owners[groups]] > 1]
    if not len(groups):
        return payouts.values
    firsts = np.array([rows[smiles[group][0]] for group in groups])
    order = np.argsort(terms.numbers("expiry")[firsts])
    groups, firsts, strike = groups[order], firsts[order], np.nan_to_num(terms.numbers("strike"))
    strikes = np.array([np.quantile(strike[each], _QUANTILES) for each in members_of(chain.grouping.snapshots)])[
        owners[groups]
    ]
    at_strikes = [
        np.interp(wanted, strike[rows[smiles[group]]], volatilities[smiles[group]])
        for group, wanted in zip(groups, strikes, strict=True)
    ]

    places = np.tile(np.repeat(np.arange(len(groups)), len(_KINDS)), 2)  # each probe, at two payouts
    kinds, probed = np.tile(_KINDS, 2 * len(groups)), groups[places]
    probes = terms.take(firsts[places]).but(
        kind=kinds, strike=np.tile(strikes.ravel(), 2), volatility=np.tile(np.ravel(at_strikes), 2)
    )
    tried = payouts.values[probed] + np.repeat([0.0, TRIAL], strikes.size)
    found = priced(moved(probes, 0 * tried, tried), options).price / probes.numbers("spot")
    prices, later = found.reshape(2, len(groups), -1)
    slopes, values = np.nan_to_num((later - prices) / TRIAL), payouts.values.copy()
    for own in members_of(owners[groups]):
        values[groups[own]] += _moves(prices[own], slopes[own], Payouts._make(each[groups[own]] for each in payouts))
    return values


def _moves(prices: Floats, slopes: Floats, payouts: Payouts) -> Floats:
    """For one snapshot, from the probes' prices and their slopes in the payout, by expiry and then by probe."""
    moves = np.zeros(len(prices))
    is_earlier = np.tri(len(prices), k=-1, dtype=bool).T[..., None]
    rises = np.maximum(slopes * payouts.least_moves[:, None], slopes * payouts.most_moves[:, None])
    drops = -np.minimum(slopes * payouts.least_moves[:, None], slopes * payouts.most_moves[:, None])
    falls = prices[:, None] - prices - _SLIGHT
    earlier, later, probe = np.nonzero(is_earlier & (falls > 0) & (falls < _HOPELESS * (drops[:, None] + rises)))
    for _ in range(_PASSES if len(probe) else 0):
        now = prices + slopes * moves[:, None]
        fall = np.maximum(now[earlier, probe] - now[later, probe] - _SLIGHT, 0.0)
        first, second = (slopes[each, probe] * payouts.variances[each] for each in (earlier, later))
        force = fall / (first * slopes[earlier, probe] + second * slopes[later, probe])
        both, wanted = np.append(earlier, later), np.append(-force * first, force * second)
        moves += np.bincount(both, wanted, len(moves)) / np.maximum(np.bincount(both, wanted != 0, len(moves)), 1)
        moves = np.clip(moves, payouts.least_moves, payouts.most_moves)
    return moves
