"""The yield at which near-the-money calls and puts imply the same volatility, for each underlying, date and expiry."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gpupricer.arrays import Array, Floats, Ints
from gpupricer.batch.arguments import Computed
from gpupricer.batch.labels import Labels
from gpupricer.chains.inputs.term_sources import as_floats
from gpupricer.implied import implied_volatility
from gpupricer.model.payoffs import Kind
from gpupricer.model.terms import own_axes

LEAST_PAIRS, _MOST_PAIRS, _NEAREST_ROWS = 2, 6, 16
_MOST_PASSES, _AGREEMENT = 12, 1e-5
_LOWEST, _HIGHEST = -1.0, 5.0
GROUP_COLUMNS = ("symbol", "as_of", "expiration")


def group_keys(chain: pd.DataFrame, terms: Mapping[str, Array]) -> Ints:
    """A number for each row's group, which is the same in whichever partition the row lies."""
    keys = {name: chain[name].array for name in GROUP_COLUMNS if name in chain}
    if "expiration" not in keys:
        keys["expiry"] = as_floats(terms["expiry"], len(chain))
    return np.asarray(pd.util.hash_pandas_object(pd.DataFrame(keys), index=False)).view(np.int64)


def near_the_money(keys: Ints, terms: Mapping[str, Array], quotes: Floats) -> pd.DataFrame:
    """Each group's quoted calls and puts that lie nearest to the spot, indexed by position.

    Choosing again among the rows chosen in each partition gives the same as choosing among all.
    """
    rows = pd.DataFrame({name: as_floats(terms[name], len(keys)) for name in ("spot", "strike", "expiry", "rate")})
    rows = rows.assign(key=keys, quote=quotes, kind=Labels("kind").encode(terms["kind"]))
    rows = rows[rows.kind.isin([Kind.CALL, Kind.PUT]) & (rows[["spot", "strike", "expiry", "quote"]] > 0).all(axis=1)]
    rows = rows.assign(distance=np.abs(np.log(rows.strike / rows.spot)))
    rows = rows[rows.distance <= 0.15 + 0.25 * np.sqrt(rows.expiry)]
    return pd.DataFrame(rows[rows.groupby(["key", "kind"]).distance.rank(method="min") <= _NEAREST_ROWS])


def implied_yields(keys: Ints, terms: Mapping[str, Array], quotes: Floats, options: Mapping[str, Any]) -> pd.Series:
    """By key. A group with too few pairs, or that no accepted yield reconciles, is left out."""
    rows = _paired(near_the_money(keys, terms, quotes))
    found = pd.Series(dtype=np.float64, index=pd.Index([], dtype=np.int64))
    if rows.empty:
        return found
    groups = rows.groupby("key")[["spot", "expiry", "rate"]].median()
    current = _by_parity(rows, groups, terms)
    # At the money, a European call's and put's volatilities part at this rate as the yield rises.
    slope = np.sqrt(2 * np.pi * groups.expiry)
    last = current
    last_gap = current * np.nan
    for _ in range(_MOST_PASSES):
        gap = _volatility_gaps(rows, rows.key.map(current).to_numpy(), terms, options).reindex(current.index)
        secant = (gap - last_gap) / (current - last)
        slope = secant.where(secant.between(slope / 10, slope * 10), slope)
        last = current
        last_gap = gap
        current = (current - gap / slope).clip(_LOWEST, _HIGHEST)
        found = pd.concat([found, last[gap.abs() <= _AGREEMENT]])
        is_going = gap.abs() > _AGREEMENT
        current, last, last_gap, slope = (each[is_going] for each in (current, last, last_gap, slope))
        if (rows := rows[rows.key.isin(current.index)]).empty:
            break
    return pd.Series(pd.concat([found, current[last_gap.abs() <= 100 * _AGREEMENT]]))


def _paired(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows[rows.groupby(["key", "strike"]).kind.transform("nunique") == 2]
    distance = rows.groupby(["key", "strike"]).distance.transform("min")
    rows = rows[distance.groupby(rows.key).rank(method="dense") <= _MOST_PAIRS]
    return rows[rows.groupby("key").strike.transform("nunique") >= LEAST_PAIRS]


def _call_less_put(rows: pd.DataFrame, values: Floats | pd.Series) -> pd.Series:
    """By key and strike, averaging any repeated quotes."""
    means = rows.assign(value=values).groupby(["kind", "key", "strike"])["value"].mean()
    return pd.Series(means[Kind.CALL] - means[Kind.PUT])


def _by_parity(rows: pd.DataFrame, groups: pd.DataFrame, terms: Mapping[str, Array]) -> pd.Series:
    """A first guess, as if the options were European."""
    cash = rows.strike * np.exp(-rows.rate * rows.expiry)
    if "dividends" in terms:
        times, amounts = np.broadcast_to(
            _on_rows(terms, "dividends", rows), (len(rows), *np.shape(terms["dividends"])[-2:])
        ).T
        is_paid = (times > 0) & (times <= rows.expiry.to_numpy())
        cash += (is_paid * amounts * np.exp(-rows.rate.to_numpy() * times)).sum(axis=0)
    stock = _call_less_put(rows, rows.quote + cash * (rows.kind == Kind.CALL)).groupby("key").median()
    return pd.Series(np.log(groups.spot / stock.where(stock > 0)) / groups.expiry).clip(_LOWEST, _HIGHEST)


def _volatility_gaps(
    rows: pd.DataFrame, yields: Floats, terms: Mapping[str, Array], options: Mapping[str, Any]
) -> pd.Series:
    given = {name: _on_rows(terms, name, rows) for name in terms}
    given["dividend_yield"] = yields.view(Computed)
    volatility = implied_volatility(price=rows.quote, **given, **options).volatility
    gaps = _call_less_put(rows, volatility).groupby("key")
    return gaps.median().where(gaps.count() >= LEAST_PAIRS)


def _on_rows(terms: Mapping[str, Array], name: str, rows: pd.DataFrame) -> Array:
    given = terms[name]
    if np.ndim(given) <= own_axes(name):
        return given
    return given.iloc[rows.index] if isinstance(given, pd.Series) else np.asarray(given)[rows.index]
