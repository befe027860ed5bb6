"""Reads a chain file into a frame with our own column names."""

import datetime as dt
import os
import re
from collections.abc import Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from gpupricer.chains import ChainError
from gpupricer.chains.dates import is_day_first, parse_moment
from gpupricer.chains.halves import one_contract_per_row, without_notes
from gpupricer.chains.layouts import NAMES, PLAIN, Layout, layout_of, normalised
from gpupricer.chains.markets import (
    DAYS_PER_YEAR,
    MARKETS,
    Moments,
    listings,
    local_moments,
    terms_in_symbols,
    years_to_expiry,
)
from gpupricer.chains.numbers import Numbers, decimal_mark, parse_number, parse_numbers, typed, with_nulls
from gpupricer.chains.sheet import Column, Sheet, distinct, is_blank, is_text
from gpupricer.chains.sources import Source, load_sheet, name_of
from gpupricer.contracts import Exercise, Floats, Ints, Kind, Mask

COLUMNS = (
    "kind", "spot", "strike", "expiry", "volatility", "rate", "dividend_yield", "dividends", "exercise",
    "exercise_times", "upper_strike", "payout", "symbol", "expiration", "as_of", "bid", "ask", "last",
)  # fmt: skip
_QUOTES = ("bid", "ask", "last")
_NUMBERS = ("spot", "strike", "expiry", "days", "upper_strike", "payout", *_QUOTES)
# For each fraction: above what it is unusual, and above what it is refused.
_FRACTIONS = {"volatility": (3, 10), "rate": (0.5, 1), "dividend_yield": (1, 5)}
_LABELS = {
    "kind": {name: name for name in Kind.NAMES}
    | dict.fromkeys(("c", "ce", "calls"), "call")
    | dict.fromkeys(("p", "pe", "puts"), "put"),
    "exercise": {name[:length]: name for name in Exercise.NAMES for length in (1, 2, 3, 4, None)},
}


def read_chain(
    path: Source,
    *,
    spot: float | None = None,
    as_of: str | dt.date | None = None,
    expiration: str | dt.date | None = None,
    exercise: str | None = None,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    percent: Mapping[str, bool] | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Reads a vendor's export or a spreadsheet into a frame with one row for each contract, in the file's order.

    The frame has the terms of `price` where the file has them; `symbol`, `expiration`, `as_of`, `bid`, `ask` and
    `last`; and then the file's other columns. A cell that cannot be read becomes NaN, and a column `read_error`
    says why. `frame.attrs["assumptions"]` lists what was assumed.

    Args:
        path: CSV, TSV, gzipped text, Excel, Parquet or JSON records; "-" for standard input; or an open file.
        spot, as_of, expiration, exercise: values for all contracts, which win over the file's.
        columns: our names mapped to the file's, as in `{"strike": "K"}`, for names that are not recognised.
        day_first: whether 01/02/2024 is in February, if the file does not show it.
        decimal: "." or ",", if the file does not show it.
        percent: whether a column without a sign is in percent, as in `{"volatility": True}`, if that is in doubt.
        encoding: the code page of a text file that is neither Unicode nor Windows-1252.

    Raises:
        ChainError: if the file is unreadable, has no contracts, or is ambiguous.
    """
    given = {"spot": spot, "as_of": as_of, "expiration": expiration, "exercise": exercise}
    return ReadOptions.of(columns, day_first, decimal, percent, encoding, **given).read(path)


@dataclass(frozen=True)
class ReadOptions:
    given: Mapping[str, Any] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    day_first: bool | None = None
    decimal: str | None = None
    percent: Mapping[str, bool] = field(default_factory=dict)
    encoding: str | None = None

    @staticmethod
    def of(
        columns: Mapping[str, str] | None, day_first: bool | None, decimal: str | None,
        percent: Mapping[str, bool] | None, encoding: str | None, **given: Any,
    ) -> "ReadOptions":  # fmt: skip
        given = {name: value for name, value in given.items() if value is not None}
        return ReadOptions(given, columns or {}, day_first, decimal, percent or {}, encoding)

    def __post_init__(self) -> None:
        for argument, names, known in (("columns", self.columns, NAMES), ("percent", self.percent, _FRACTIONS)):
            if unknown := [name for name in names if name not in known]:
                raise ChainError(f"{argument} has {unknown[0]!r}; give one of {', '.join(known)}")
        if self.decimal not in (None, ".", ","):
            raise ChainError(f"decimal is {self.decimal!r}; give '.' or ','")
        if str(self.given.get("exercise", "american")).lower() not in _LABELS["exercise"]:
            raise ChainError(f"exercise is {self.given['exercise']!r}; give one of {', '.join(Exercise.NAMES)}")
        for name in self.given.keys() & {"as_of", "expiration"}:
            if parse_moment(str(self.given[name])) is parse_moment(str(self.given[name]), day_first=True) is None:
                raise ChainError(f"{name} is {self.given[name]!r}; give a date such as 2025-01-31")

    def read(self, source: Source) -> pd.DataFrame:
        name = name_of(source)
        try:
            sheet = load_sheet(source, set(map(normalised, self.columns.values())), self.encoding)
            return self.interpret(sheet, name)
        except ChainError as error:
            raise ChainError(f"{name}: {error}") from None

    def interpret(self, sheet: Sheet, file_name: str) -> pd.DataFrame:
        layout = layout_of(sheet.names)
        places = _places(sheet, layout, self.columns, is_final=False)
        if "strike" not in places and "contract" not in places:
            raise ChainError(
                f"none of its columns ({', '.join(sheet.names)[:200]}) is known as the strike; "
                "name it with columns={'strike': 'K'} (--column strike=K)"
            )
        if not sheet.is_typed:
            sheet = without_notes(sheet, sheet.columns[places.get("strike", places.get("contract", 0))])
        if not len(sheet.lines):
            raise ChainError("it has a header but no contracts; add a row for each contract")
        sheet = one_contract_per_row(sheet, places.get("strike"))
        return _Reading(sheet, layout, os.path.basename(file_name), self).frame()


def _places(sheet: Sheet, layout: Layout, mapped: Mapping[str, str], *, is_final: bool = True) -> dict[str, int]:
    """The column that has each meaning."""
    names, places = list(map(normalised, sheet.names)), {}
    for meaning, name in mapped.items():
        if name in sheet.names or normalised(name) in names:
            places[meaning] = sheet.names.index(name) if name in sheet.names else names.index(normalised(name))
        elif is_final:
            raise ChainError(f"it has no column {name!r} to use as {meaning}; it has {', '.join(sheet.names)[:200]}")
    free = [place for place, name in enumerate(names) if place not in places.values()]
    free = [place for place in free if names[place] not in layout.ignored.split()]
    for meaning, known in NAMES.items():
        for place in sorted((p for p in free if names[p] in known), key=lambda place: known.index(names[place])):
            if actual := _meaning_by_content(meaning, names[place], sheet.columns[place]):
                places.setdefault(actual, place)
    for meaning in ("expiry", "expiration"):
        if meaning in mapped and meaning in places:
            place = places.pop(meaning)
            places[_meaning_by_content(meaning, "maturity", sheet.columns[place]) or meaning] = place
    return places


def _meaning_by_content(meaning: str, name: str, column: Column) -> str | None:
    """Some names have several meanings, and only the cells can tell which."""
    if meaning not in ("expiry", "expiration", "symbol", "kind", "exercise"):
        return meaning
    sample = [text for text in distinct(column[:200])[1] if not is_blank(text)]
    if meaning in _LABELS:
        return meaning if name == meaning or any(text.lower() in _LABELS[meaning] for text in sample) else None
    if meaning == "symbol":
        if name == "underlying" and sample and all(parse_number(text) is not None for text in sample):
            return "spot"
        return "contract" if is_text(column) and terms_in_symbols(column[:200]) else meaning
    if name not in ("expiry", "maturity", "exp") or not sample:
        return meaning
    dates = sum(bool(parse_moment(text) or parse_moment(text, day_first=True)) for text in sample)
    return "expiration" if 2 * dates >= len(sample) else "expiry"


class _Reading:
    """Turns the cells of a sheet into terms."""

    def __init__(self, sheet: Sheet, layout: Layout, file_name: str, options: ReadOptions) -> None:
        self.sheet, self.layout, self.options, self.count = sheet, layout, options, len(sheet.lines)
        self.places = _places(sheet, layout, options.columns)
        self.cells = {meaning: sheet.columns[place] for meaning, place in self.places.items()}
        numeric = [column for meaning, column in self.cells.items() if meaning in (*_NUMBERS, *_FRACTIONS)]
        self.decimal = options.decimal or decimal_mark(numeric, sheet.delimiter)
        self.errors: dict[int, str] = {}
        self.assumptions = [] if layout is PLAIN else [f"layout: {layout.vendor}"]
        self._fill_gaps(file_name)

    def _fill_gaps(self, file_name: str) -> None:
        """A term comes from its argument, else its column, the contract symbol, the titles or the file's name."""
        lacks_terms = not self.cells.keys() >= {"kind", "strike", "expiration", "symbol"}
        if lacks_terms and "contract" in self.cells and is_text(self.cells["contract"]):
            self.cells = terms_in_symbols(self.cells["contract"]) | self.cells
        self.cells |= {name: self._repeated(value) for name, value in self.options.given.items()}
        titles = "\n".join("\t".join(cell.strip() for cell in row) for row in self.sheet.titles)
        searches = [(pattern, titles, "the title") for pattern in (*self.layout.title_patterns, *PLAIN.title_patterns)]
        for pattern, text, place in [*searches, (self.layout.file_name_pattern, file_name, "the file's name")]:
            found = match.groupdict() if (match := re.search(pattern, text)) else {}
            for name in sorted(found.keys() - self.cells.keys()):
                self.cells[name] = self._repeated(self._from_title(name, found[name]))
                self.assumptions.append(f"{name} {found[name]}, from {place}")
        self.cells = {name: self._repeated(value) for name, value in self.layout.assumed.items()} | self.cells

    def _from_title(self, name: str, text: str) -> object:
        if name != "spot":
            return text.upper() if name == "symbol" else text
        # A spreadsheet rewrites the table's numbers in its own style, but not those inside a title's text.
        return parse_number(text, self.decimal) or parse_number(text) or text

    def _repeated(self, value: object) -> Column:
        return pa.repeat(float(value) if isinstance(value, int | float | np.number) else str(value), self.count)

    def frame(self) -> pd.DataFrame:
        numeric = [name for name in (*_NUMBERS, *_FRACTIONS) if name in self.cells]
        with ThreadPoolExecutor(pa.cpu_count() if not self.sheet.is_typed else 1) as pool:  # Arrow releases the GIL
            parsed = pool.map(lambda name: parse_numbers(self.cells[name], self.decimal), numeric)
        terms: dict[str, Any] = {name: self._numbers(name, each) for name, each in zip(numeric, parsed, strict=True)}
        terms |= {name: self._labels(name) for name in ("kind", "symbol", "exercise") if name in self.cells}
        terms |= {
            name: with_nulls(self.cells[name]).to_pandas()
            for name in ("dividends", "exercise_times")
            if name in self.cells
        }
        market, is_european = listings(terms.get("symbol"), self.count)
        self._add_times(terms, market)
        terms["exercise"] = self._exercise(terms.get("exercise"), is_european)
        self._undo_vendor_units(terms)
        self._spoil_damaged_rows(terms)

        found = {name: terms[name] for name in COLUMNS if name in terms}
        if self.layout.quoted_on_forward:
            found["forward"] = terms["spot"].copy()
        found |= self._other_columns(found.keys())
        if self.errors:
            found["read_error"] = pd.Series(self.errors).reindex(range(self.count))
        frame = pd.DataFrame(found, copy=False)
        frame.attrs["assumptions"] = self.assumptions
        frame.attrs["columns"] = {self.sheet.names[place]: name for name, place in self.places.items() if name in found}
        return frame

    def _report(self, name: str, unreadable: Mask, wanted: str) -> None:
        column = repr(self.sheet.names[self.places[name]].strip()) if name in self.places else name
        for row in np.flatnonzero(unreadable).tolist():
            cell = str(self.cells[name][row].as_py())[:80]
            message = f"line {self.sheet.lines[row]}, column {column}: {cell!r} is not {wanted}; correct that {name}"
            self.errors[row] = f"{self.errors[row]}. {message}" if row in self.errors else message

    def _numbers(self, name: str, parsed: Numbers) -> Floats:
        values, unreadable, has_sign = parsed
        if name not in _FRACTIONS:
            unreadable, values[has_sign] = unreadable | has_sign, np.nan
        elif self._is_in_percent(name, values[~has_sign]):
            values = np.where(has_sign, values, values / 100)
        self._report(name, unreadable, "a number")
        return values

    def _is_in_percent(self, name: str, values: Floats) -> bool:
        header = self.sheet.names[self.places[name]].strip()
        if name in self.options.percent:
            return self.options.percent[name]
        if re.search(r"(?i)%|pct|percent", header) or (name == "volatility" and self.layout.volatility_in_percent):
            return True
        unusual, refused = _FRACTIONS[name]
        values = values[values > 0]
        if not len(values) or np.mean(values > unusual) < 0.75:
            return False
        is_ours = header.lower() == name  # then it is a fraction by definition, and a row beyond the range says so
        if (values > refused).all() and not is_ours:
            self.assumptions.append(f"{header} is in percent, being too large for a fraction")
            return True
        if is_ours and len(np.unique(values > refused)) == 1:
            return False
        raise ChainError(
            f"column {header!r} has values such as {values.min():g}, which could be percentages or fractions; say "
            f"which with percent={{{name!r}: True}} or False (--percent {name} or --fraction {name})"
        )

    def _labels(self, name: str) -> pd.Series:
        index, texts = distinct(self.cells[name])
        spellings = _LABELS.get(name, {})
        # NA is a ticker, so only the other labels have ways to say "nothing".
        labels = [
            spellings.get(text.lower(), text) if text and not (spellings and is_blank(text)) else None for text in texts
        ]
        return pa.array(labels, pa.string()).take(index).to_pandas()

    def _add_times(self, terms: dict[str, Any], market: Ints) -> None:
        texts = {name: distinct(self.cells[name]) for name in ("as_of", "expiration") if name in self.cells}
        day_first = self.options.day_first
        if day_first is None:
            spelt = (text for _, column in texts.values() for text in column)
            day_first = is_day_first(spelt, False if self.layout.is_month_first else None)
        # A chain has few combinations of dates and market, so each is worked out once.
        sizes = [len(column) for _, column in texts.values()] + [len(MARKETS)]
        combination, keys = pd.factorize(np.ravel_multi_index([*(index for index, _ in texts.values()), market], sizes))
        *date_indices, market = np.unravel_index(keys, sizes)
        moments: dict[str, Moments] = {}
        for (name, (index, column)), date_index in zip(texts.items(), date_indices, strict=True):
            parsed = [parse_moment(text, day_first) for text in column]
            unreadable = [moment is None and not is_blank(text) for moment, text in zip(parsed, column, strict=True)]
            self._report(name, np.array(unreadable)[index], "a date")
            moments[name] = local_moments(parsed, date_index, market)
            terms[name] = moments[name].astype("datetime64[D]").astype("datetime64[us]").take(combination)
        is_ours = "expiry" in self.places and (
            "expiry" in self.options.columns or normalised(self.sheet.names[self.places["expiry"]]) == "expiry"
        )
        if len(moments) == 2 and (not is_ours or self.options.given.keys() & moments.keys()):
            terms["expiry"] = years_to_expiry(moments["as_of"], moments["expiration"], market).take(combination)
            self.places.pop("expiry", None)
        elif "days" in terms and "expiry" not in terms:
            terms["expiry"] = terms["days"] / DAYS_PER_YEAR

    def _exercise(self, stated: pd.Series | None, is_european: Mask) -> pd.Series:
        usual = pa.array(["american", "european"]).take(is_european.astype(np.int8)).to_pandas()
        unstated = np.ones(self.count, dtype=bool) if stated is None else stated.isna().to_numpy()
        if not unstated.all():
            origin = "as given" if "exercise" in self.options.given else "from the file"
            self.assumptions.append(f"exercise {', '.join(stated.dropna().unique()[:3])}, {origin}")  # type: ignore[union-attr]
        if (unstated & is_european).any():
            self.assumptions.append("exercise european, from the symbol")
        if (unstated & ~is_european).any():
            self.assumptions.append("exercise american, assumed (--exercise changes it)")
        return usual if stated is None else stated.where(~unstated, usual)

    def _undo_vendor_units(self, terms: dict[str, Any]) -> None:
        if "strike" in self.places and self.layout.strike_divisor != 1:
            terms["strike"] = terms["strike"] / self.layout.strike_divisor
        if self.layout.quoted_on_forward:
            terms |= {name: terms[name] * terms["spot"] for name in _QUOTES if name in terms}
            self.assumptions.append("spot is each expiry's forward, and quotes are converted at it")
        if "volatility" in terms:
            volatility, header = terms["volatility"], self.sheet.names[self.places["volatility"]]
            is_vendors = normalised(header) != "volatility" or any(name in terms for name in _QUOTES)
            if is_vendors and normalised(header) != "sigma":  # then zero, or next to it, stands for "not computed"
                is_placeholder = (volatility < 1e-4) | (volatility == self.layout.placeholder_volatility)
                volatility[is_placeholder] = np.nan

    def _spoil_damaged_rows(self, terms: dict[str, Any]) -> None:
        """Their cells may be cut short or in the wrong columns, so they get no strike and are not priced."""
        damaged = np.isin(self.sheet.lines, list(self.sheet.damage))
        for row in np.flatnonzero(damaged).tolist():
            self.errors[row] = f"line {self.sheet.lines[row]}: {self.sheet.damage[self.sheet.lines[row]]}"
        if "strike" in terms:
            terms["strike"][damaged] = np.nan

    def _other_columns(self, taken: Collection[str]) -> dict[str, pd.Series]:
        used = {place for name, place in self.places.items() if name in taken}
        others: dict[str, pd.Series] = {}
        for place, (name, column) in enumerate(zip(self.sheet.names, self.sheet.columns, strict=True)):
            if place in used:
                continue
            column, name = column if self.sheet.is_typed else typed(column, self.decimal), name.strip().strip("[]")
            if not name and column.null_count == len(column):
                continue
            name = name or f"column_{place + 1}"
            while name in others or name in taken or name in (*COLUMNS, "read_error"):
                name = f"input_{name}"
            others[name] = column.to_pandas()
        return others
