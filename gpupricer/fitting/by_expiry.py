"""Operations along each expiry's strikes, for all the expiries at once.

Rows are in order of their expiry's place, and then of their moneyness. numpy orders complex numbers by their real parts
first, so with the place as that part, one search or one running minimum never crosses from an expiry to the next.
"""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Array, Floats, Ints, Mask


def _keys(places: Ints, values: Floats) -> Array:
    keys = np.empty(len(places), dtype=np.complex128)
    keys.real, keys.imag = places, values
    return keys


class NearestRows(NamedTuple):
    """For each of some points, the rows of its expiry on either side. Beyond the ends, both are the last row."""

    below: Ints  # at or under it
    above: Ints
    share: Floats  # of the way from the one to the other
    is_inside: Mask

    @staticmethod
    def among(places: Ints, moneyness: Floats, own_places: Ints, own_moneyness: Floats) -> "NearestRows":
        """The first two are of the rows, which have every expiry that the points have."""
        ends = np.append(0, np.bincount(places).cumsum())
        first, last = ends[own_places], ends[own_places + 1] - 1
        passed = _keys(places, moneyness).searchsorted(_keys(own_places, own_moneyness), "right")
        below, above = np.maximum(passed - 1, first), np.minimum(passed, last)
        lowest, highest = moneyness[below], moneyness[above]
        share = (own_moneyness - lowest) / np.where(highest > lowest, highest - lowest, np.inf)
        return NearestRows(below, above, share, (own_moneyness >= lowest) & (own_moneyness <= highest))

    def interpolated(self, values: Floats) -> Floats:
        """Level beyond the ends."""
        below = values[self.below]
        return np.asarray(below + self.share * (values[self.above] - below))


def running_minimum(places: Ints, values: Floats) -> Floats:
    """It starts afresh wherever the place rises."""
    return np.asarray(np.minimum.accumulate(_keys(-places, values)).imag)


class Windows(NamedTuple):
    """Some rows around each, moved inwards at the ends of its expiry. An expiry may have too few to fill them."""

    rows: Ints  # (rows, size), of which those past `counts` repeat the last
    counts: Ints

    @staticmethod
    def of(places: Ints, size: int) -> "Windows":
        totals = np.bincount(places)
        ends, counts = totals.cumsum()[places], np.minimum(totals, size)[places]
        starts = np.minimum(np.maximum(np.arange(len(places)) - counts // 2, ends - totals[places]), ends - counts)
        return Windows(np.minimum(starts[:, None] + np.arange(size), ends[:, None] - 1), counts)

    def medians(self, values: Floats) -> Floats:
        return medians_of_first(values[self.rows], self.counts)


def medians_of_first(table: Floats, counts: Ints) -> Floats:
    """Of each row's first `counts` entries; the upper one of two. The table is used up."""
    if len(short := np.flatnonzero(counts < table.shape[1])):
        table[short] = np.where(np.arange(table.shape[1]) < counts[short, None], table[short], np.inf)
    table.sort(axis=1)
    return np.asarray(table[np.arange(len(table)), counts // 2])


def slices_of(places: Ints, count: int) -> list[slice]:
    """The rows of each of so many expiries."""
    ends = places.searchsorted(np.arange(count + 1)).tolist()
    return list(map(slice, ends, ends[1:]))
