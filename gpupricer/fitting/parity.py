"""Put–call parity for any exercise style: a strike's call and put have the same volatility.

The dearer option of a pair is priced at the volatility of the cheaper. How far that misses its mid, over the room that
the two spreads leave, is the pair's evidence on the forward and on the spot. So a wide pair says little.
"""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Ints, Mask
from gpupricer.batch.options import OptionKeywords
from gpupricer.fitting.pairs import LEAST_PAIRS, Pairs, Quoted
from gpupricer.fitting.quotes import QuotedChain
from gpupricer.groups import codes_of, medians, ranks, weighted_medians
from gpupricer.market.terms import Terms
from gpupricer.market.valuation import implied, priced

TRIAL = 2e-4  # the step in a logarithm by which a slope is found
_CENTRAL, _SPREAD_OUT = 6, 12  # pairs of each expiry: the best near the money, and others over all its strikes
_LEAST_ROOM, _ROOM_OF_SINGLE = 1e-5, 2e-4  # of the strike: for the pricer's error, and for prices without a spread


class ParityPairs(NamedTuple):
    """Each array has a value for each pair."""

    groups: Ints
    cheap_rows: Ints
    dear_rows: Ints
    cheap_mids: Floats
    dear_mids: Floats
    room: Floats
    is_central: Mask
    rough_forwards: Floats  # of its group, as if the options were European

    @staticmethod
    def of(chain: QuotedChain) -> "ParityPairs":
        """Of the groups that have enough."""
        pairs, spreads = _tightest_pairs(chain)
        quoted, count = pairs.quoted, pairs.group_count
        cheap, dear = np.lexsort((quoted.signs, quoted.quotes, pairs.places)).reshape(-1, 2).T
        strikes, expiries = quoted.strikes[cheap], quoted.expiries[cheap]
        least = np.where(chain.sides.is_single[quoted.rows[cheap]], _ROOM_OF_SINGLE, _LEAST_ROOM) * strikes
        room = np.maximum(0.5 * np.hypot(spreads[cheap], spreads[dear]), least)

        growth = np.exp(np.nan_to_num(chain.terms.numbers("rate")[quoted.rows[cheap]]) * expiries)
        forwards, doubt = strikes + growth * pairs.call_less_put(quoted.quotes), room
        for _ in range(2):  # early exercise spoils the pairs far from the money, so those count for less
            rough = weighted_medians(pairs.groups, forwards, doubt**-2, count)[pairs.groups]
            distance = np.abs(np.log(strikes / np.maximum(rough, 1e-9 * strikes)))
            doubt = room * (1 + distance / (0.01 + 0.05 * np.sqrt(expiries)))
        has_bids = pairs.mean(chain.sides.bid[quoted.rows] > 0) == 1
        is_near = has_bids & (distance <= 0.25 + 0.5 * np.sqrt(expiries))
        is_central = is_near & (ranks(pairs.groups, np.where(is_near, doubt, np.inf)) < _CENTRAL)
        strides = np.bincount(pairs.groups)[pairs.groups] // _SPREAD_OUT + 1
        is_kept = is_central | (ranks(pairs.groups, strikes) % strides == 0)
        is_kept &= np.bincount(pairs.groups, is_central)[pairs.groups] >= LEAST_PAIRS
        mids = quoted.quotes[cheap], quoted.quotes[dear]
        return ParityPairs(pairs.groups, quoted.rows[cheap], quoted.rows[dear], *mids, room, is_central, rough).take(
            is_kept
        )

    def take(self, which: Ints | Mask) -> "ParityPairs":
        return ParityPairs._make(each[which] for each in self)

    def repeated(self, times: int) -> "ParityPairs":
        return ParityPairs._make(np.tile(each, times) for each in self)

    def per_group(self, values: Floats, count: int) -> Floats:
        return medians(self.groups, values, count)

    def misses(
        self, terms: Terms, log_factors: Floats, payouts: Floats, options: OptionKeywords
    ) -> tuple[Floats, Floats]:
        """In units of room, and NaN where the cheaper option has no volatility; with those volatilities.

        Each pair's spot is e^factor times that of the terms, and its yield is theirs plus payout / expiry.
        """
        both = moved(
            terms.take(np.append(self.cheap_rows, self.dear_rows)), np.tile(log_factors, 2), np.tile(payouts, 2)
        )
        cheap, dear = map(both.take, np.arange(both.count).reshape(2, -1))
        volatility = implied(cheap, self.cheap_mids, options).volatility
        return (priced(dear.but(volatility=volatility), options).price - self.dear_mids) / self.room, volatility

    def rough_payouts(self, terms: Terms, log_factors: Floats) -> Floats:
        """For each pair, what takes the forward at that spot to the rough one."""
        given = moved(terms.take(self.cheap_rows), log_factors, np.zeros(len(self.groups)))
        with np.errstate(all="ignore"):
            return np.asarray(np.log(given.forward / self.rough_forwards))


def moved(terms: Terms, log_factors: Floats, payouts: Floats) -> Terms:
    """With the forward that follows from another spot and a further yield."""
    yields = np.nan_to_num(terms.numbers("dividend_yield")) + payouts / terms.numbers("expiry")
    terms = terms.but(spot=terms.numbers("spot") * np.exp(log_factors), dividend_yield=None)
    return terms.but(forward=terms.forwards_at(yields))


def _tightest_pairs(chain: QuotedChain) -> tuple[Pairs, Floats]:
    """With the spread of each of their rows. Of repeated quotes the tightest is used, and no bid counts as one of 0."""
    bid, ask = np.nan_to_num(chain.sides.bid), chain.sides.ask
    quoted = Quoted.of(chain.grouping.groups, chain.terms, 0.5 * (bid + ask))
    contracts = codes_of(quoted.groups, quoted.strikes, quoted.signs)
    order = np.lexsort((quoted.quotes, (ask - bid)[quoted.rows], contracts))
    pairs = Pairs.among(quoted.take(order[np.diff(contracts[order], prepend=-1) > 0]), chain.grouping.group_count)
    return pairs, (ask - bid)[pairs.quoted.rows]
