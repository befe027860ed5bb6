"""The strikes that have both a quoted call and a quoted put."""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Ints, Mask
from gpupricer.groups import codes_of, medians, ranks
from gpupricer.market.terms import Terms

LEAST_PAIRS, _MOST_PAIRS, _NEAREST_ROWS = 2, 6, 16


class Quoted(NamedTuple):
    """Calls and puts that have a quote and time left, in groups that each share a forward."""

    rows: Ints  # positions in the chain
    groups: Ints
    signs: Floats  # 1 for a call
    strikes: Floats
    expiries: Floats
    quotes: Floats

    @staticmethod
    def of(groups: Ints, terms: Terms, quotes: Floats) -> "Quoted":
        strikes, expiries = terms.numbers("strike"), terms.numbers("expiry")
        signs = terms.signs
        is_usable = (
            (signs != 0) & (strikes > 0) & (expiries > 0) & (quotes > 0) & (strikes + expiries + quotes < np.inf)
        )
        return Quoted(np.arange(len(groups)), groups, signs, strikes, expiries, quotes).take(is_usable)

    def take(self, which: Ints | Mask) -> "Quoted":
        return Quoted._make(each[which] for each in self)

    def near(self, spots: Floats) -> "Quoted":
        """Each group's calls and puts nearest to the spot, and a few further out, where the forward may be.

        Choosing again among the rows chosen in each partition gives the same as choosing among all.
        """
        quoted = self.take(spots[self.rows] > 0)
        offsets, sides = np.log(quoted.strikes / spots[quoted.rows]), 2 * quoted.groups + (quoted.signs > 0)
        bands = codes_of(sides, np.floor(offsets / (0.02 + 0.05 * np.sqrt(quoted.expiries))))
        return quoted.take((ranks(sides, np.abs(offsets)) < _NEAREST_ROWS) | (ranks(bands, np.abs(offsets)) == 0))


class Pairs(NamedTuple):
    quoted: Quoted
    places: Ints  # the pair of each of those rows
    groups: Ints  # of each pair
    shares: Floats  # of each row in its pair's call less put, which averages any repeated quotes
    group_count: int

    @staticmethod
    def among(quoted: Quoted, group_count: int) -> "Pairs":
        places = codes_of(quoted.groups, quoted.strikes)
        sides = 2 * places + (quoted.signs > 0)
        counts = np.bincount(sides, minlength=2 * len(places))
        is_paired = counts[sides ^ 1] > 0
        quoted, shares = quoted.take(is_paired), (quoted.signs / counts[sides])[is_paired]
        _, firsts, places = np.unique(places[is_paired], return_index=True, return_inverse=True)
        return Pairs(quoted, places, quoted.groups[firsts], shares, group_count)

    def take(self, pairs: Mask) -> "Pairs":
        return Pairs.among(self.quoted.take(pairs[self.places]), self.group_count)

    def call_less_put(self, values: Floats) -> Floats:
        """For each pair, from a value for each row."""
        return np.bincount(self.places, self.shares * values, len(self.groups)).astype(np.float64)

    def mean(self, values: Floats | Mask) -> Floats:
        return 0.5 * self.call_less_put(self.quoted.signs * values)

    def medians(self, values: Floats, least: int = 1) -> Floats:
        """For each group, from a value for each pair."""
        return medians(self.groups, values, self.group_count, least)

    def rough_forwards(self) -> Floats:
        return self.medians(self.call_less_put(self.quoted.quotes) + self.mean(self.quoted.strikes))

    def around_forwards(self) -> "Pairs":
        """The few nearest to where parity roughly puts the forward, of each group that has enough."""
        with np.errstate(invalid="ignore"):
            distances = np.abs(np.log(self.mean(self.quoted.strikes) / self.rough_forwards()[self.groups]))
        is_near = ranks(self.groups, distances) < _MOST_PAIRS
        is_near &= distances <= 0.25 + 0.5 * np.sqrt(self.mean(self.quoted.expiries))
        return self.take(is_near & (np.bincount(self.groups, is_near)[self.groups] >= LEAST_PAIRS))
