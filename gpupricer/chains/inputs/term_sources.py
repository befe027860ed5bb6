"""Where each term of a chain comes from: its keyword, or else its column."""

from collections.abc import Collection, Mapping

import numpy as np

from gpupricer.arrays import Array
from gpupricer.batch.faults import require_in_range
from gpupricer.chains.inputs.by_symbol import BySymbol
from gpupricer.chains.inputs.pairs import ForAll, parse_pairs
from gpupricer.errors import ChainError
from gpupricer.market.calendars import calendar_named
from gpupricer.market.clock import checked_time
from gpupricer.market.dated_curves import is_curve, require_sound
from gpupricer.market.listings import symbol_key
from gpupricer.market.trading_clock import clock_as_text, clock_in
from gpupricer.model.terms import FRACTIONS, NUMBERS, PAIRS, REQUIRED, SCHEDULES, TERMS

_DATES = {"as_of": "2025-01-31", "expiration": "2025-06-20"}  # which may stand in for the expiry
CLOCK_TERMS = (*_DATES, "expiration_time", "calendar")
CHAIN_TERMS = (*TERMS, *CLOCK_TERMS, "clock")
# Beside a column of values at expiry, these may have the shape of the curve that led there.
CURVE_COLUMNS = {name: f"{name}_curve" for name in FRACTIONS}
_EXAMPLES = {name: term.example for name, term in TERMS.items()} | _DATES
_RIVALS = {"forward": "dividend_yield", "dividend_yield": "forward"}


class MissingTerms(ChainError):
    """Neither a keyword nor a column of our own name gives them."""


class TermSources:
    """They are checked against a chain's column names before any row is read."""

    def __init__(
        self,
        columns: Collection[str],
        keywords: Mapping[str, Array],
        needed: Collection[str],
        found: Collection[str] = (),
    ) -> None:
        """The terms that are `found` come from elsewhere: from the quotes, or from a market."""
        self.values = {name: value for name, value in keywords.items() if value is not None}
        if self.values.keys() >= _RIVALS.keys():
            raise ChainError("forward and dividend_yield each set the drift; give only one of them")
        beaten = {*found, *self.values, *map(_RIVALS.get, self.values)}
        self.columns = {name: name for name in CHAIN_TERMS if name in columns and name not in beaten}
        self.keywords = tuple(self.values)
        for name in (*NUMBERS, *PAIRS):
            may_be_other = name in PAIRS or name == "exercise_from"  # a file or a date
            if isinstance(value := self.values.get(name), str) and (not may_be_other or value in columns):
                self.columns[name] = column_named(self.values.pop(name), name, columns)
        needed = [name for name in (*needed, "spot") if name not in found]
        if "volatility" in needed and "implied_volatility" in columns and keywords.get("volatility") is None:
            if "volatility" in columns:
                raise ChainError(
                    "the chain has both volatility and implied_volatility; say which to price at, as in "
                    "volatility='implied_volatility' (--volatility implied_volatility)"
                )
            self.columns["volatility"] = "implied_volatility"
        self._require(needed)
        self.shapes = {
            name: column
            for name, column in CURVE_COLUMNS.items()
            if column in columns and self.columns.get(name) == name
        }
        self.values = {name: _checked(name, value) for name, value in self.values.items()}
        for name, symbols in self.by_symbol.items():
            if symbols and "symbol" not in columns:
                raise ChainError(f"{name} is given by symbol, but the chain has no symbol column; give one for all")

    @property
    def by_symbol(self) -> dict[str, tuple[str, ...]]:
        return {name: tuple(value.values) for name, value in self.values.items() if isinstance(value, BySymbol)}

    @property
    def has_dates(self) -> bool:
        return all(map(self.has, _DATES))

    @property
    def counts_expiry(self) -> bool:
        """From the dates. A column of years gives way to a keyword that bears on them."""
        has_new_date = "expiry" not in self.keywords and any(name in self.keywords for name in CLOCK_TERMS)
        return self.has_dates and (has_new_date or not self.has("expiry"))

    def has(self, name: str) -> bool:
        return name in self.values or name in self.columns

    @property
    def row_keywords(self) -> list[str]:
        """Those that have a value for each row, and so cannot follow a part of the chain."""
        listed = {name: value for name, value in self.values.items() if not isinstance(value, BySymbol | ForAll)}
        return [name for name, value in listed.items() if np.ndim(value) > (name in SCHEDULES)]

    def _require(self, needed: Collection[str]) -> None:
        missing = [name for name in needed if not self.has(name) and name != "expiry"]
        if "spot" in missing and self.has("forward"):
            missing.remove("spot")
        if not self.has("expiry") or "expiration_time" in self.keywords:
            missing += [name for name in _DATES if not self.has(name)]
        if missing := [name for name in CHAIN_TERMS if name in missing]:
            if "kind" in missing:  # one kind for all would price a file's puts as calls
                raise MissingTerms(
                    "the chain has no kind; name the column that says call or put when reading (--column kind=NAME), "
                    "or only if all its rows are of one kind, give kind= (--kind)"
                )
            flags = " ".join(f"--{name.replace('_', '-')} {_EXAMPLES[name]}" for name in missing)
            raise MissingTerms(
                f"the chain has no {' and no '.join(missing)}; give {', '.join(f'{name}=' for name in missing)} "
                f"(as in {flags}), or name the column that has it when reading (--column {missing[0]}=NAME)"
            )
        if "expiration_time" in self.keywords and "expiry" in self.keywords:
            raise ChainError("expiry leaves no use for expiration_time; give only one of them")
        if "calendar" in self.keywords and not self.has("as_of"):
            raise ChainError("calendar is for dates, and the chain has none; give as_of= (--as-of), or leave it out")


def column_named(name: str, term: str, columns: Collection[str]) -> str:
    if name not in columns:
        listed = ", ".join(map(str, columns))[:300]
        raise ChainError(f"{term} is {name!r}, which is no column of the chain; give a number, or one of {listed}")
    return name


def _checked(name: str, value: Array) -> Array:
    if name in PAIRS:
        return value if isinstance(value, np.ndarray) and value.ndim == 3 else parse_pairs(name, value)
    if name in FRACTIONS and isinstance(value, list | tuple) and np.ndim(value) == 2:
        if len(curve := dict(value)) < len(value):
            twice = next(time for place, (time, _) in enumerate(value) if time in dict(value[:place]))
            raise ChainError(f"the {name} curve has the time {twice} twice; keep only one")
        value = curve
    if isinstance(value, Mapping) and name in FRACTIONS and is_curve(value):
        require_sound(name, value)
    elif isinstance(value, Mapping):
        default = TERMS[name].default if name in TERMS else None
        values = {symbol_key(symbol): _checked(name, each) for symbol, each in value.items()}
        return BySymbol(values, None if default is REQUIRED else default)
    elif name in NUMBERS and isinstance(value, int | float) and not (name == "expiry" and value == np.inf):
        require_in_range(name, value)
    elif name == "expiration_time" and not np.ndim(value):
        checked_time(value)
    elif name == "calendar" and not np.ndim(value):
        calendar_named(str(value))
    elif name == "clock":
        return clock_as_text(clock_in(value))
    return value
