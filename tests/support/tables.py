"""The reference tables, and the error measure. reference/README.md says where their values come from."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

TERMS = ("kind", "exercise", "spot", "strike", "expiry", "volatility", "rate", "dividend_yield", "payout")
GREEKS = ("delta", "gamma", "vega", "theta", "rho")
TABLE_ERROR = 4e-7


@cache
def table(name):
    return pd.read_csv(Path(__file__).parents[1] / "reference" / f"{name}.csv")


def terms_of(rows):
    """The arguments of `gp.price` for the rows of a table."""
    terms = {name: rows[name].to_numpy() for name in TERMS if name in rows}
    pairs = _lists(rows["dividends"], lambda pair: [float(part) for part in pair.split(":")])
    if any(pairs):
        terms["dividends"] = _padded(pairs, [0.0, 0.0])
    if "exercise_times" in rows:
        terms["exercise_times"] = _padded(_lists(rows["exercise_times"], float), np.nan)
    return terms


def unit_of(terms):
    is_cash = np.char.startswith(np.asarray(terms["kind"], dtype=str), "cash")
    return np.where(is_cash, terms.get("payout", 1.0), np.maximum(terms["spot"], terms["strike"]))


def error(price, expected, terms):
    return np.abs(price - np.asarray(expected)) / np.maximum(unit_of(terms), 1e-300)


def scale_free(terms):
    """What multiplies each Greek to make its error comparable across contracts."""
    spot, expiry = terms["spot"], terms["expiry"]
    deviation = terms["volatility"] * np.sqrt(expiry)
    factors = 1, spot * deviation, 1 / (spot * np.sqrt(expiry)), expiry / (spot * deviation), 1 / (spot * expiry)
    return dict(zip(GREEKS, factors, strict=True))


def _lists(texts, parse):
    return [[parse(entry) for entry in text.split(";")] if isinstance(text, str) else [] for text in texts]


def _padded(lists, padding):
    longest = max(map(len, lists))
    return np.array([entries + [padding] * (longest - len(entries)) for entries in lists])
