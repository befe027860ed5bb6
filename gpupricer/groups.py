"""Rows in groups, each of which has a whole number."""

import numpy as np
import pandas as pd

from gpupricer.arrays import Array, Floats, Ints

_MOST_CODES, _FEW = 1 << 62, 256


def codes_of(*columns: Array) -> Ints:
    """From 0 up, and the same for rows that agree in every column. Missing values agree."""
    codes: Ints = np.zeros(len(columns[0]), dtype=np.int64)
    count = 1
    for column in columns:
        places, size = _numbered(column)
        if count * size >= _MOST_CODES:
            codes, count = _numbered(pd.factorize(codes)[0])
        codes, count = codes * size + places, count * size
    return np.asarray(pd.factorize(codes)[0])


def _numbered(column: Array) -> tuple[Ints, int]:
    """A whole number for each value, and a bound on those. Small whole numbers stand for themselves."""
    is_whole = isinstance(column, np.ndarray) and column.dtype.kind == "i"
    if is_whole and column.min(initial=0) >= -1 and (highest := int(column.max(initial=0))) <= len(column):
        return column + np.int64(1), highest + 2
    places, values = pd.factorize(column)
    return places + 1, len(values) + 1


def order_within(codes: Ints, values: Floats) -> Ints:
    """By group, and within that by value. Equal values are in no particular order."""
    order = values.argsort()
    return order[_order_of(codes[order])]


def _order_of(codes: Ints) -> Ints:
    """It is stable. numpy sorts 16 bits by radix, which is several times as fast."""
    is_small = len(codes) > _FEW and np.abs(codes).max() < 1 << 15
    return (codes.astype(np.int16) if is_small else codes).argsort(kind="stable")


def members_of(codes: Ints) -> list[Ints]:
    """The rows of each group that has any."""
    order = _order_of(codes)
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(codes) else []


def medians(codes: Ints, values: Floats, groups: int, least: int = 1) -> Floats:
    """Of each group's values other than NaN, if it has `least` of them."""
    is_known = ~np.isnan(values)
    codes, values = codes[is_known], values[is_known]
    counts, ordered = np.bincount(codes, minlength=groups), np.append(values[order_within(codes, values)], np.nan)
    starts = np.cumsum(counts) - counts
    return np.where(
        counts >= least, 0.5 * (ordered[starts + (counts - 1) // 2] + ordered[starts + counts // 2]), np.nan
    )


def ranks(codes: Ints, values: Floats) -> Ints:
    """How many of its group's values are less than each."""
    order, places = order_within(codes, values), np.arange(len(codes))
    is_first = np.diff(codes[order], prepend=-1) != 0
    is_new = is_first | (values[order] != np.roll(values[order], 1))
    found = np.empty_like(places)
    found[order] = np.maximum.accumulate(places * is_new) - np.maximum.accumulate(places * is_first)
    return found


def ranks_of_pairs(codes: Ints, values: Floats) -> Ints:
    """From 0 up, in order of group and then of value, and the same where both agree."""
    order, found = order_within(codes, values), np.zeros(len(codes), dtype=np.intp)
    codes, values = codes[order], values[order]
    found[order[1:]] = ((codes[1:] != codes[:-1]) | (values[1:] != values[:-1])).cumsum()
    return found


def firsts_of(codes: Ints) -> Ints:
    """The first row of each group. The codes leave no number out."""
    firsts = np.full(codes.max(initial=-1) + 1, len(codes))
    np.minimum.at(firsts, codes, np.arange(len(codes)))
    return firsts


def weighted_medians(codes: Ints, values: Floats, weights: Floats, groups: int) -> Floats:
    """Of each group's finite values: the least that has half of the weight at or below it."""
    is_known = np.isfinite(values + weights) & (weights > 0)
    order = np.flatnonzero(is_known)[order_within(codes[is_known], values[is_known])]
    codes, values, weights = codes[order], values[order], weights[order]
    # In whole numbers, so that one group's sums do not depend on the rounding of another's.
    shares = np.round(2.0**30 * weights / np.bincount(codes, weights)[codes]).astype(np.int64)
    totals = np.bincount(codes, shares, groups).astype(np.int64)
    halfway = np.cumsum(totals) - totals // 2
    return np.where(totals > 0, np.append(values, np.nan)[np.cumsum(shares).searchsorted(halfway)], np.nan)
