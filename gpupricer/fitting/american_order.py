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


class _Americans(NamedTuple):
    """Some Americans of one group, in order of strike."""

    rows: Ints
    volatilities: Floats


def ordered_payouts(
    chain: QuotedChain, payouts: Payouts, rows: Ints, volatilities: Floats, options: OptionKeywords
) -> Floats:
    """`rows` are some Americans over each group's strikes, with their `volatilities`."""
    order = np.argsort(chain.terms.numbers("strike")[rows])
    rows, volatilities, group_of = rows[order], volatilities[order], chain.grouping.groups
    smiles = {
        group_of[rows[each[0]]]: _Americans(rows[each], volatilities[each]) for each in members_of(group_of[rows])
    }
    expiry, owners = chain.terms.numbers("expiry"), chain.grouping.owners
    groups = np.array(sorted(smiles, key=lambda group: expiry[smiles[group].rows[0]]), dtype=np.intp)
    groups = groups[np.isfinite(payouts.values[groups])]
    groups = groups[np.bincount(owners[groups])[owners[groups]] > 1]
    values = payouts.values.copy()
    if len(groups):
        prices, slopes = _probed(chain, [smiles[group] for group in groups], values[groups], options)
        for own in members_of(owners[groups]):
            values[groups[own]] += _moves(
                prices[own], slopes[own], Payouts._make(each[groups[own]] for each in payouts)
            )
    return values


def _probed(
    chain: QuotedChain, smiles: list[_Americans], payouts: Floats, options: OptionKeywords
) -> tuple[Floats, Floats]:
    """The probes' prices over the spot, and their slopes in the payout; by group and then by probe."""
    listed, firsts = np.nan_to_num(chain.terms.numbers("strike")), np.array([smile.rows[0] for smile in smiles])
    quantiles = np.array([np.quantile(listed[rows], _QUANTILES) for rows in members_of(chain.grouping.snapshots)])
    strikes = quantiles[chain.grouping.snapshots[firsts]]
    volatilities = [
        np.interp(at, listed[smile.rows], smile.volatilities) for at, smile in zip(strikes, smiles, strict=True)
    ]

    shape = 2, *strikes.shape  # each probe is priced at two payouts
    rows, kinds, strikes, volatility, tried = (
        np.broadcast_to(each, shape).ravel()
        for each in (firsts[:, None], _KINDS, strikes, volatilities, np.add.outer([0.0, TRIAL], payouts)[..., None])
    )
    probes = chain.terms.take(rows).but(kind=kinds, strike=strikes, volatility=volatility)
    prices, later = (priced(moved(probes, 0 * tried, tried), options).price / probes.numbers("spot")).reshape(shape)
    return prices, np.nan_to_num((later - prices) / TRIAL)


def _moves(prices: Floats, slopes: Floats, payouts: Payouts) -> Floats:
    """For one snapshot, from the probes' prices and their slopes in the payout, by expiry and then by probe."""
    moves = np.zeros(len(prices))
    is_earlier = np.tri(len(prices), k=-1, dtype=bool).T[..., None]
    rises = np.maximum(slopes * payouts.least_moves[:, None], slopes * payouts.most_moves[:, None])
    drops = -np.minimum(slopes * payouts.least_moves[:, None], slopes * payouts.most_moves[:, None])
    falls = prices[:, None] - prices - _SLIGHT
    earlier, later, probe = np.nonzero(is_earlier & (falls > 0) & (falls < _HOPELESS * (drops[:, None] + rises)))
    both = np.array([earlier, later])
    own_slopes, first_fall = slopes[both, probe], falls[earlier, later, probe]
    yielding = own_slopes * payouts.variances[both]
    per_fall = [[-1.0], [1.0]] * yielding / (yielding * own_slopes).sum(axis=0)
    for _ in range(_PASSES if len(probe) else 0):
        earlier_rise, later_rise = own_slopes * moves[both]
        fall = np.maximum(first_fall + earlier_rise - later_rise, 0.0)
        wanted = (fall * per_fall).ravel()
        moves += np.bincount(both.ravel(), wanted, len(moves)) / np.maximum(
            np.bincount(both.ravel(), wanted != 0, len(moves)), 1
        )
        moves = np.minimum(np.maximum(moves, payouts.least_moves), payouts.most_moves)
    return moves
