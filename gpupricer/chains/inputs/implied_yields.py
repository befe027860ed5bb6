"""The forward at which near-the-money calls and puts imply the same volatility, for each underlying, date and expiry.

It is kept as the yield that it amounts to, which has no limit, so that rows quoted at other spots can share it.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gpupricer.arrays import Array, Floats, Ints
from gpupricer.batch.at_expiry import forwards, values_at_expiry
from gpupricer.batch.labels import Labels
from gpupricer.batch.unused import without_unused
from gpupricer.chains.inputs.rows import as_floats, on_rows
from gpupricer.implied import implied_volatility
from gpupricer.model.payoffs import Kind

LEAST_PAIRS, _MOST_PAIRS, _NEAREST_ROWS = 2, 6, 16
_MOST_PASSES, _AGREEMENT = 12, 1e-5
_LONGEST_STEP = 0.2  # of the logarithm of the forward
GROUP_COLUMNS = ("symbol", "as_of", "expiration")


def group_keys(chain: pd.DataFrame, terms: Mapping[str, Array]) -> Ints:
    """A number for each row's group, which is the same in whichever partition the row lies."""
    keys = {name: chain[name].array for name in GROUP_COLUMNS if name in chain}
    if "expiration" not in keys:
        keys["expiry"] = as_floats(terms["expiry"], len(chain))
    return np.asarray(pd.util.hash_pandas_object(pd.DataFrame(keys), index=False)).view(np.int64)


def near_the_money(keys: Ints, terms: Mapping[str, Array], quotes: Floats) -> pd.DataFrame:
    """Each group's quoted calls and puts that lie nearest to the spot, and a few further out, where the forward may be.

    They are indexed by position. Choosing again among the rows chosen in each partition gives the same as
    choosing among all.
    """
    rows = pd.DataFrame({name: as_floats(terms[name], len(keys)) for name in ("spot", "strike", "expiry")})
    rows = rows.assign(key=keys, quote=quotes, kind=Labels("kind").encode(terms["kind"]))
    rows = rows[rows.kind.isin([Kind.CALL, Kind.PUT]) & (rows[["spot", "strike", "expiry", "quote"]] > 0).all(axis=1)]
    offset = np.log(rows.strike / rows.spot)
    rows = rows.assign(distance=np.abs(offset), band=np.floor(offset / (0.02 + 0.05 * np.sqrt(rows.expiry))))
    is_nearest = rows.groupby(["key", "kind"]).distance.rank(method="min") <= _NEAREST_ROWS
    return pd.DataFrame(rows[is_nearest | (rows.groupby(["key", "kind", "band"]).distance.rank(method="min") == 1)])


def implied_yields(keys: Ints, terms: Mapping[str, Array], quotes: Floats, options: Mapping[str, Any]) -> pd.Series:
    """By key. A group with too few pairs, or that no yield reconciles, is left out."""
    rows = _paired(near_the_money(keys, terms, quotes))
    found = pd.Series(dtype=np.float64, index=pd.Index([], dtype=np.int64))
    if rows.empty:
        return found
    expiry = rows.groupby("key")["expiry"].median()
    current = _by_parity(rows, terms) / expiry
    # At the money, a European call's and put's volatilities part at this rate as the yield rises.
    slope = np.sqrt(2 * np.pi * expiry)
    last = current
    last_gap = current * np.nan
    for _ in range(_MOST_PASSES):
        gap = _volatility_gaps(rows, rows.key.map(current).to_numpy(), terms, options).reindex(current.index)
        secant = (gap - last_gap) / (current - last)
        slope = secant.where(secant.between(slope / 10, slope * 10), slope)
        last = current
        last_gap = gap
        current = current - (gap / slope).clip(-_LONGEST_STEP / expiry[gap.index], _LONGEST_STEP / expiry[gap.index])
        found = pd.concat([found, last[gap.abs() <= _AGREEMENT]])
        is_going = gap.abs() > _AGREEMENT
        current, last, last_gap, slope = (each[is_going] for each in (current, last, last_gap, slope))
        if (rows := rows[rows.key.isin(current.index)]).empty:
            break
    return pd.Series(pd.concat([found, current[last_gap.abs() <= 100 * _AGREEMENT]]))


def _paired(rows: pd.DataFrame) -> pd.DataFrame:
    """The strikes with a call and a put that lie nearest to where parity roughly puts the forward."""
    rows = rows[rows.groupby(["key", "strike"]).kind.transform("nunique") == 2]
    if rows.empty:
        return rows
    centre = rows.key.map(
        _call_less_put(rows, rows.quote + rows.strike * (rows.kind == Kind.CALL)).groupby("key").median()
    )
    distance = np.abs(np.log(rows.strike / centre.where(centre > 0)))
    is_near = distance.groupby(rows.key).rank(method="dense") <= _MOST_PAIRS
    rows = rows[is_near & (distance <= 0.25 + 0.5 * np.sqrt(rows.expiry))]
    return pd.DataFrame(rows[rows.groupby("key").strike.transform("nunique") >= LEAST_PAIRS])


def _call_less_put(rows: pd.DataFrame, values: Floats | pd.Series) -> pd.Series:
    """By key and strike, averaging any repeated quotes."""
    means = rows.assign(value=values).groupby(["kind", "key", "strike"])["value"].mean()
    return pd.Series(means[Kind.CALL] - means[Kind.PUT])


def _by_parity(rows: pd.DataFrame, terms: Mapping[str, Array]) -> pd.Series:
    """A first guess at the yield times the expiry, as if the options were European."""
    given = on_rows(terms, rows.index.to_numpy())
    growth = np.exp(values_at_expiry("rate", given) * rows.expiry)
    share = (rows.quote * growth + rows.strike * (rows.kind == Kind.CALL)) / forwards(given, 0.0)
    found = _call_less_put(rows, share).groupby("key").median()
    return pd.Series(-np.log(found.where(found > 0)))


def _volatility_gaps(
    rows: pd.DataFrame, yields: Floats, terms: Mapping[str, Array], options: Mapping[str, Any]
) -> pd.Series:
    given = without_unused(on_rows(terms, rows.index.to_numpy()))
    volatility = implied_volatility(price=rows.quote, **given, forward=forwards(given, yields), **options).volatility
    gaps = _call_less_put(rows, volatility).groupby("key")
    return gaps.median().where(gaps.count() >= LEAST_PAIRS)
