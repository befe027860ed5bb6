"""Rows in groups, each of which has a whole number."""

import numpy as np
import pandas as pd

from gpupricer.arrays import Array, Floats, Ints


def codes_of(*columns: Array) -> Ints:
    """From 0 up, and the same for rows that agree in every column. Missing values agree."""
    codes = np.zeros(len(columns[0]), dtype=np.intp)
    for column in columns:
        places, values = pd.factorize(column)
        codes = pd.factorize(codes * (len(values) + 1) + places + 1)[0]
    return codes


def members_of(codes: Ints) -> list[Ints]:
    """The rows of each group that has any."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(codes) else []


def medians(codes: Ints, values: Floats, groups: int, least: int = 1) -> Floats:
    """Of each group's values other than NaN, if it has `least` of them."""
    codes, values = codes[~np.isnan(values)], values[~np.isnan(values)]
    counts, ordered = np.bincount(codes, minlength=groups), np.append(values[np.lexsort((values, codes))], np.nan)
    starts = np.cumsum(counts) - counts
    return np.where(
        counts >= least, 0.5 * (ordered[starts + (counts - 1) // 2] + ordered[starts + counts // 2]), np.nan
    )


def ranks(codes: Ints, values: Floats) -> Ints:
    """How many of its group's values are less than each."""
    order, places = np.lexsort((values, codes)), np.arange(len(codes))
    is_first = np.diff(codes[order], prepend=-1) != 0
    is_new = is_first | (values[order] != np.roll(values[order], 1))
    found = np.empty_like(places)
    found[order] = np.maximum.accumulate(places * is_new) - np.maximum.accumulate(places * is_first)
    return found


def weighted_medians(codes: Ints, values: Floats, weights: Floats, groups: int) -> Floats:
    """Of each group's finite values: the least that has half of the weight at or below it."""
    is_known = np.isfinite(values + weights) & (weights > 0)
    order = np.flatnonzero(is_known)[np.lexsort((values[is_known], codes[is_known]))]
    codes, values, weights = codes[order], values[order], weights[order]
    # In whole numbers, so that one group's sums do not depend on the rounding of another's.
    shares = np.round(2.0**30 * weights / np.bincount(codes, weights)[codes]).astype(np.int64)
    totals = np.bincount(codes, shares, groups).astype(np.int64)
    halfway = np.cumsum(totals) - totals // 2
    return np.where(totals > 0, np.append(values, np.nan)[np.cumsum(shares).searchsorted(halfway)], np.nan)
