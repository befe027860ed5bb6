"""Finds each term of a chain: in its keyword, or else in its column."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from gpupricer.arrays import Array, Floats, Ints
from gpupricer.batch.faults import require_in_range
from gpupricer.chains import ChainError
from gpupricer.chains.inputs.curves import parse_curve
from gpupricer.chains.inputs.dividends import Clock, Dividends, dividends_in_column, parse_dividends
from gpupricer.chains.inputs.list_columns import exercise_times_in_column
from gpupricer.chains.market.clock import Moments, local_moments, years_to_expiry
from gpupricer.chains.market.listings import listings, symbol_key
from gpupricer.chains.reading.cells.dates import is_day_first, parse_moment
from gpupricer.model.terms import NUMBERS, TERMS

_DATES = {"as_of": "2025-01-31", "expiration": "2025-06-20"}  # which may stand in for the expiry
CHAIN_TERMS = (*TERMS, *_DATES)
_EXAMPLES = {name: term.example for name, term in TERMS.items()} | _DATES


class TermSources:
    """The sources of the terms, checked against a chain's column names before any row is read."""

    def __init__(self, columns: Collection[str], keywords: Mapping[str, Array], needed: Collection[str]) -> None:
        self.values = {name: value for name, value in keywords.items() if value is not None}
        self.columns = {name: name for name in CHAIN_TERMS if name in columns and name not in self.values}
        for name in (*NUMBERS, "dividends"):
            if isinstance(value := self.values.get(name), str) and (name != "dividends" or value in columns):
                self.columns[name] = column_named(self.values.pop(name), name, columns)
        if "volatility" in needed and "implied_volatility" in columns and keywords.get("volatility") is None:
            if "volatility" in columns:
                raise ChainError(
                    "the chain has both volatility and implied_volatility; say which to price at, as in "
                    "volatility='implied_volatility' (--volatility implied_volatility)"
                )
            self.columns["volatility"] = "implied_volatility"
        self._require(needed)
        for name, value in self.values.items():
            if name in NUMBERS and isinstance(value, int | float) and not (name == "expiry" and value == np.inf):
                require_in_range(name, value)
        rate = self.values.get("rate")
        is_curve = isinstance(rate, Mapping) or (isinstance(rate, list | tuple) and np.ndim(rate) == 2)
        self.curve = parse_curve(dict(self.values.pop("rate"))) if is_curve else None
        self.dividends = None
        is_by_row = isinstance(given := self.values.get("dividends"), np.ndarray) and given.ndim == 3
        if given is not None and not is_by_row:
            self.dividends = parse_dividends(self.values.pop("dividends"))
            if self.dividends.symbols and "symbol" not in columns:
                raise ChainError("dividends are given by symbol, but the chain has no symbol column; give plain pairs")

    def _require(self, needed: Collection[str]) -> None:
        known = self.values.keys() | self.columns.keys()
        missing = [name for name in needed if name not in known and name != "expiry"]
        if "expiry" not in known:
            missing += [name for name in _DATES if name not in known]
        if missing:
            flags = " ".join(f"--{name.replace('_', '-')} {_EXAMPLES[name]}" for name in missing)
            raise ChainError(
                f"the chain has no {' and no '.join(missing)}; give {', '.join(f'{name}=' for name in missing)} "
                f"(as in {flags}), or name the column that has it when reading (--column {missing[0]}=NAME)"
            )

    def terms(self, chain: pd.DataFrame) -> dict[str, Array]:
        """The arguments of `price` for these rows."""
        terms = {name: chain[column] for name, column in self.columns.items()} | self.values
        terms["kind"] = terms["kind"] if np.ndim(terms["kind"]) else np.full(len(chain), terms["kind"])
        market, is_european = listings(chain.get("symbol"), len(chain))
        terms.setdefault("exercise", np.where(is_european, "european", "american") if is_european.any() else "american")
        dates = {name: terms.pop(name, None) for name in _DATES}

        has_new_date = "expiry" not in self.values and self.values.keys() & dates.keys()
        if "expiry" not in terms or (has_new_date and all(date is not None for date in dates.values())):
            as_of, expiration = (_moments(name, given, market) for name, given in dates.items())
            terms["expiry"] = years_to_expiry(as_of, expiration, market)
        if self.curve is not None:
            terms["rate"] = np.interp(as_floats(terms["expiry"], len(chain)), *self.curve)
        if "dividend_yield" not in terms and "forward" in chain and chain["forward"].equals(terms["spot"]):
            terms["dividend_yield"] = terms["rate"]  # a forward has no drift
        if "exercise_times" in self.columns:
            terms["exercise_times"] = exercise_times_in_column(terms["exercise_times"])
        if self.dividends is not None or "dividends" in self.columns:
            if self.dividends is None:
                dividends, index = dividends_in_column(terms["dividends"])
            else:
                dividends = self.dividends
                index = _schedule_of_each_row(self.dividends, chain)
            moments = (None if given is None else _moments(name, given, market) for name, given in dates.items())
            clock = Clock(next(moments), next(moments), as_floats(terms["expiry"], len(chain)), market)
            terms["dividends"] = dividends.for_rows(index, clock)
        return terms


def _schedule_of_each_row(dividends: Dividends, chain: pd.DataFrame) -> Ints:
    if dividends.symbols is None:
        return np.zeros(len(chain), dtype=np.intp)
    if not dividends.symbols:
        return np.full(len(chain), -1)
    index, symbols = pd.factorize(chain["symbol"])
    places = {symbol: place for place, symbol in enumerate(dividends.symbols)}
    return np.asarray(np.array([*(places.get(symbol_key(symbol), -1) for symbol in symbols), -1])[index])


def column_named(name: str, term: str, columns: Collection[str]) -> str:
    if name not in columns:
        listed = ", ".join(map(str, columns))[:300]
        raise ChainError(f"{term} is {name!r}, which is no column of the chain; give a number, or one of {listed}")
    return name


def as_floats(values: Array, rows: int) -> Floats:
    numbers = pd.to_numeric(pd.Series(values), errors="coerce").to_numpy(np.float64, na_value=np.nan)
    return np.broadcast_to(numbers, rows)


def _moments(name: str, given: Array, market: Ints) -> Moments:
    index, values = pd.factorize(pd.Series(given))
    texts = list(map(str, values))
    day_first = is_day_first(texts)
    parsed = [parse_moment(text, day_first) for text in texts]
    if not np.ndim(given) and not any(parsed):
        raise ChainError(f"{name} is {given!r}; give a date such as 2025-01-31")
    return local_moments([*parsed, None], np.broadcast_to(index, len(market)), market)
