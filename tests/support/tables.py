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
    """The arguments of `gp.price` for the rows of a table. Those with a forward cannot be mixed with the others."""
    terms = {name: rows[name].to_numpy() for name in (*TERMS, "forward") if name in rows and rows[name].notna().any()}
    for name in terms.keys() & {"volatility", "rate", "dividend_yield"}:
        if terms[name].dtype == object:
            curves = [dict(map(_pair, text.split(";"))) if ":" in text else {1: float(text)} for text in terms[name]]
            terms[name] = np.array(curves)
    for name in ("dividends", "proportional_dividends", "events"):
        if name in rows and any(pairs := _lists(rows[name], _pair)):
            terms[name] = _padded(pairs, [0.0, 0.0])
    if "dividend_model" in rows:
        terms["dividend_model"] = rows["dividend_model"].fillna("spot").to_numpy()
    if "exercise_times" in rows and (rows["exercise"] == "bermudan").any():
        terms["exercise_times"] = _padded(_lists(rows["exercise_times"], float), np.nan)
    return terms


def unit_of(terms):
    is_cash = np.char.startswith(np.asarray(terms["kind"], dtype=str), "cash")
    return np.where(
        is_cash, terms.get("payout", 1.0), np.maximum(terms.get("spot", terms.get("forward")), terms["strike"])
    )


def error(price, expected, terms):
    return np.abs(price - np.asarray(expected)) / np.maximum(unit_of(terms), 1e-300)


def at_expiry(terms, name):
    """Near enough for a scale, if the term is a curve for each contract."""
    if np.asarray(terms[name]).dtype != object:
        return terms[name]
    curves = zip(terms[name], terms["expiry"], strict=True)
    return np.array([np.interp(expiry, list(curve), list(curve.values())) for curve, expiry in curves])


def scale_free(terms):
    """What multiplies each Greek to make its error comparable across contracts."""
    spot, expiry = terms["spot"], terms["expiry"]
    deviation = at_expiry(terms, "volatility") * np.sqrt(expiry)
    factors = 1, spot * deviation, 1 / (spot * np.sqrt(expiry)), expiry / (spot * deviation), 1 / (spot * expiry)
    return dict(zip(GREEKS, factors, strict=True))


def _pair(text):
    return [float(part) for part in text.split(":")]


def _lists(texts, parse):
    return [[parse(entry) for entry in text.split(";")] if isinstance(text, str) else [] for text in texts]


def _padded(lists, padding):
    longest = max(map(len, lists))
    return np.array([entries + [padding] * (longest - len(entries)) for entries in lists])
