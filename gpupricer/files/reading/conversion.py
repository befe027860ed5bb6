"""Turns the cells of a table into terms, and notes what it had to assume."""

import re
import shlex
from collections.abc import Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gpupricer.arrays import Array, Floats, Ints, Mask
from gpupricer.distinct import Distinct
from gpupricer.errors import ChainError
from gpupricer.files.reading.cells.numbers import Numbers, decimal_mark, parse_numbers, typed, with_nulls
from gpupricer.files.reading.cells.symbols import INDIAN_TERMS, terms_in_symbols
from gpupricer.files.reading.coin_quotes import is_in_coins
from gpupricer.files.reading.column_meanings import SPELLINGS, places_of
from gpupricer.files.reading.overrides import Overrides
from gpupricer.files.reading.price_names import PRICES
from gpupricer.files.reading.symbol_checks import contradictions, is_day_first_by, strike_unit
from gpupricer.files.reading.table import Column, Table, distinct, is_text
from gpupricer.files.reading.times import Times
from gpupricer.files.reading.vendors import PLAIN, Vendor
from gpupricer.market.calendars import CRYPTO, calendar_named
from gpupricer.market.clock import checked_time
from gpupricer.market.listings import BY_DATE, Listing, listings_in, settlement_of
from gpupricer.model.curves import DAYS_PER_YEAR
from gpupricer.model.terms import FRACTIONS, LABELS, NUMBERS, SCHEDULES, TERMS
from gpupricer.text.dates import CLOCK_COLUMNS, is_day_first, parse_moment, with_times
from gpupricer.text.names import normalised
from gpupricer.text.numbers import is_blank, parse_number

COLUMNS = (
    *(name for name, term in TERMS.items() if not term.is_rare),
    "symbol",
    "expiration",
    "as_of",
    "bid",
    "ask",
    "last",
)
COLUMNS += (*(name for name, term in TERMS.items() if term.is_rare), *CLOCK_COLUMNS)
_SETTLES_DATES = "say which with day_first=True or False (--day-first or --month-first), or "
_LABELLED = (*LABELS, "symbol", "calendar")
_CLOCK = ("expiration_time", "calendar")
_DATES = ("as_of", "expiration")
_LABEL_PATTERNS = (
    r"(?i)^(?!.*call.*put|.*put.*call).*(?<![a-z])(?P<kind>call|put)s?(?![a-z])",
    r"(?i)^(?:calls?|puts?|exp\w*)[ _-]+(?P<expiration>\d{4}-\d\d-\d\d)$",
)
_QUOTES = ("bid", "ask", "last")
_NUMBERS = (*(name for name in NUMBERS if name not in FRACTIONS), "days", *_QUOTES)


class Conversion:
    def __init__(self, table: Table, vendor: Vendor, file_name: str, overrides: Overrides) -> None:
        self.table = table
        self.vendor = vendor
        self.overrides = overrides
        self.count = len(table.lines)
        self.places = places_of(table, vendor, overrides.columns)
        self.cells = {meaning: table.columns[place] for meaning, place in self.places.items()}
        numeric = [column for meaning, column in self.cells.items() if meaning in (*_NUMBERS, *FRACTIONS)]
        self.decimal = overrides.decimal or decimal_mark(numeric, table.delimiter)
        self.errors: dict[int, str] = {}
        self.assumptions = [*table.assumptions, *([] if vendor is PLAIN else [f"layout: {vendor.name}"])]
        self.warnings: list[str] = []
        has_symbols = "contract" in self.cells and is_text(self.cells["contract"])
        self.spelt = terms_in_symbols(self.cells["contract"]) if has_symbols else {}
        # A column that the user has named, or overruled, is not in doubt.
        self.compared = (self.spelt.keys() & self.places.keys()) - {*overrides.columns, *overrides.given}
        self._fill_gaps(file_name)

    def _fill_gaps(self, file_name: str) -> None:
        """A term comes from its argument, else its column, the contract symbol, the titles or the file's name."""
        self.cells = self.spelt | self.cells
        self.cells |= {name: self._repeated(value) for name, value in self.overrides.given.items()}
        titles = "\n".join("\t".join(cell.strip() for cell in row) for row in self.table.titles)
        searches = [(pattern, titles, "the title") for pattern in (*self.vendor.title_patterns, *PLAIN.title_patterns)]
        searches += [(pattern, self.table.label, "the sheet's name") for pattern in _LABEL_PATTERNS]
        for pattern, text, place in [*searches, (self.vendor.file_name_pattern, file_name, "the file's name")]:
            found = match.groupdict() if (match := re.search(pattern, text)) else {}
            for name in sorted(found.keys() - self.cells.keys()):
                self.cells[name] = self._repeated(self._from_title(name, found[name]))
                self.assumptions.append(f"{name} {found[name]}, from {place}")
        kinds = {kind.upper() for kind in distinct(self.cells["kind"][:200])[1]} if "kind" in self.cells else set()
        assumed = {**(INDIAN_TERMS if kinds & {"CE", "PE"} else {}), **self.vendor.assumed}  # the E is for European
        self.cells = {name: self._repeated(value) for name, value in assumed.items()} | self.cells

    def _from_title(self, name: str, text: str) -> object:
        if name != "spot":
            return text.upper() if name == "symbol" else text
        # A spreadsheet rewrites the table's numbers in its own style, but not those inside a title's text.
        return parse_number(text, self.decimal) or parse_number(text) or text

    def _repeated(self, value: object) -> Column:
        return pa.repeat(float(value) if isinstance(value, int | float | np.number) else str(value), self.count)

    def frame(self) -> pd.DataFrame:
        listed = [name for name, cells in self.cells.items() if name in SCHEDULES or _holds_no_numbers(name, cells)]
        numeric = [name for name in (*_NUMBERS, *FRACTIONS) if name in self.cells and name not in listed]
        if "calendar" in self.overrides.given:
            self.cells["calendar"] = self._repeated(calendar_named(str(self.overrides.given["calendar"])).code)
        worded = [name for name in (*_LABELLED, *_DATES, "expiration_time") if name in self.cells]
        with ThreadPoolExecutor(pa.cpu_count() if not self.table.is_typed else 1) as pool:  # Arrow releases the GIL
            encoded = pool.map(lambda name: Distinct(*distinct(self.cells[name])), worded)
            parsed = pool.map(lambda name: parse_numbers(self.cells[name], self.decimal), numeric)
        terms: dict[str, Array] = {name: self._numbers(name, each) for name, each in zip(numeric, parsed, strict=True)}
        texts = dict(zip(worded, encoded, strict=True))
        terms |= {name: _labels(name, *texts[name]) for name in _LABELLED if name in texts}
        terms |= {name: with_nulls(self.cells[name]).to_pandas() for name in listed}
        blank = Distinct(np.zeros(self.count, dtype=np.intp), [""])
        listings = listings_in(texts.get("symbol", blank), texts.get("calendar", blank))
        self._add_times(terms, texts, listings)
        terms["exercise"] = self._exercise(terms.get("exercise"), listings.map(lambda each: each.is_european).by_row())
        self._undo_vendor_units(terms)
        self._compare_with_symbols(terms)
        self._spoil_damaged_rows(terms)

        found = {name: terms[name] for name in COLUMNS if name in terms}
        if self.vendor.quoted_on_forward:
            found["forward"] = terms["spot"].copy()
        found |= self._other_columns(found.keys())
        if self.errors:
            found["read_error"] = pd.Series(self.errors).reindex(range(self.count))
        frame = pd.DataFrame(found, copy=False)
        self._convert_coins(frame, listings)
        frame.attrs["warnings"] = self.warnings
        frame.attrs["assumptions"] = self.assumptions
        frame.attrs["columns"] = {self.table.names[place]: name for name, place in self.places.items() if name in found}
        return frame

    def _report(self, name: str, unreadable: Mask, wanted: str, remedy: str = "") -> None:
        column = repr(self.table.names[self.places[name]].strip()) if name in self.places else name
        for row in np.flatnonzero(unreadable).tolist():
            cell = str(self.cells[name][row].as_py())[:80]
            message = (
                f"line {self.table.lines[row]}, column {column}: {cell!r} is not {wanted}; correct that {name}{remedy}"
            )
            self.errors[row] = f"{self.errors[row]}. {message}" if row in self.errors else message

    def _numbers(self, name: str, parsed: Numbers) -> Floats:
        values, unreadable, has_sign = parsed
        if name not in FRACTIONS:
            unreadable = unreadable | has_sign
            values[has_sign] = np.nan
        elif self._is_in_percent(name, values[~has_sign]):
            values = np.where(has_sign, values, values / 100)
        self._report(name, unreadable, "a number")
        return values

    def _is_in_percent(self, name: str, values: Floats) -> bool:
        header = self.table.names[self.places[name]].strip()
        if name in self.overrides.percent:
            return self.overrides.percent[name]
        if re.search(r"(?i)%|pct|percent", header) or (name == "volatility" and self.vendor.volatility_in_percent):
            return True
        unusual, refused = FRACTIONS[name].unusual, FRACTIONS[name].highest
        values = values[values > 0]
        if not len(values) or np.mean(values > unusual) < 0.75:
            return False
        is_ours = header.lower() == name  # then it is a fraction by definition, and a row beyond the range says so
        if (values > refused).all() and not is_ours:
            self.assumptions.append(f"{header} is in percent, being too large for a fraction")
            return True
        if is_ours and len(np.unique(values > refused)) == 1:
            return False
        if name == "volatility" and self.vendor is not PLAIN and np.median(values) <= refused:
            return False  # this vendor's are fractions, and those of the last day can be that large
        raise ChainError(
            f"column {header!r} has values such as {values.min():g}, which could be percentages or fractions; say "
            f"which with percent={{{name!r}: True}} or False (--percent {name} or --fraction {name})"
        )

    def _add_times(self, terms: dict[str, Array], texts: dict[str, Distinct[str]], listings: Distinct[Listing]) -> None:
        day_first = self.overrides.day_first
        if day_first is None and "expiration" in self.compared:
            day_first = is_day_first_by(self.spelt["expiration"], texts["expiration"])
        if day_first is None:
            written = (text for name in _DATES if name in texts for text in texts[name].values)
            day_first = is_day_first(written, False if self.vendor.is_month_first else None, _SETTLES_DATES)
        if "as_of_time" in self.cells and "as_of" in texts and "as_of" not in self.overrides.given:
            texts["as_of"] = with_times(texts["as_of"], Distinct(*distinct(self.cells["as_of_time"])))
        if self.vendor.quotes_in_utc and "as_of" in self.places and "as_of" not in self.overrides.given:
            texts["as_of"] = texts["as_of"].map(lambda text: re.sub(r"^([\d-]+[ T][\d:.]+)$", r"\1+00:00", text))
        moments = {
            name: texts[name].map(partial(parse_moment, day_first=day_first)) for name in _DATES if name in texts
        }
        for name, parsed in moments.items():
            is_blank_cell = texts[name].map(is_blank).by_row()
            self._report(name, parsed.map(lambda moment: moment is None).by_row() & ~is_blank_cell, "a date")
        times = Times(moments, self._expiration_times(texts.get("expiration_time"), listings), listings)
        terms |= times.columns(always=self.places)
        is_ours = "expiry" in self.places and (
            "expiry" in self.overrides.columns or normalised(self.table.names[self.places["expiry"]]) == "expiry"
        )
        if len(moments) == 2 and (not is_ours or self.overrides.given.keys() & {*moments, *_CLOCK}):
            terms["expiry"] = times.clock.expiry
            self.assumptions += times.assumptions()
            self.places.pop("expiry", None)
        elif "days" in terms and "expiry" not in terms:
            terms["expiry"] = terms["days"] / DAYS_PER_YEAR

    def _expiration_times(self, given: Distinct[str] | None, listings: Distinct[Listing]) -> Distinct[str]:
        """From their column, or else from the root of each contract where the underlying leaves it open."""
        if given is not None:
            parsed = given.map(_time_or_none)
            self._report("expiration_time", parsed.map(lambda time: time is None).by_row(), "a time of day")
            return parsed.map(lambda time: time or "")
        roots = None
        if any(listing.settles == BY_DATE for listing in listings.values):
            names = list(map(normalised, self.table.names))
            roots = self.spelt.get("symbol")
            if roots is None and "root" in names:
                roots = self.table.columns[names.index("root")]
        if roots is None:
            return Distinct(np.zeros(self.count, dtype=np.intp), [""])
        return Distinct(*distinct(roots)).map(settlement_of)

    def _exercise(self, stated: pd.Series | None, is_european: Mask) -> pd.Series:
        usual = pa.array(["american", "european"], pa.large_string()).take(is_european.astype(np.int8)).to_pandas()
        unstated = np.ones(self.count, dtype=bool) if stated is None else stated.isna().to_numpy()
        if stated is not None and not unstated.all():
            origin = "as given" if "exercise" in self.overrides.given else "from the file"
            self.assumptions.append(f"exercise {', '.join(stated.dropna().unique()[:3])}, {origin}")
        if (unstated & is_european).any():
            self.assumptions.append("exercise european, from the symbol")
        if (unstated & ~is_european).any():
            self.assumptions.append("exercise american, assumed (--exercise changes it)")
        return usual if stated is None else stated.where(~unstated, usual)

    def _undo_vendor_units(self, terms: dict[str, Array]) -> None:
        if "strike" in self.places and self.vendor.strike_divisor != 1:
            terms["strike"] = terms["strike"] / self.vendor.strike_divisor
        if self.vendor.quoted_on_forward:
            self.assumptions.append("spot is each expiry's forward")
        if isinstance(terms.get("volatility"), np.ndarray):
            volatility = terms["volatility"]
            header = self.table.names[self.places["volatility"]]
            is_vendors = normalised(header) != "volatility" or any(name in terms for name in _QUOTES)
            if is_vendors and normalised(header) != "sigma":  # then zero, or next to it, stands for "not computed"
                is_placeholder = (volatility < 1e-4) | (volatility == self.vendor.placeholder_volatility)
                volatility[is_placeholder] = np.nan

    def _compare_with_symbols(self, terms: dict[str, Array]) -> None:
        """A row that contradicts itself loses its strike, and so is not priced."""
        if "strike" in self.compared and (unit := strike_unit(self.spelt["strike"], terms["strike"])) != 1:
            terms["strike"] = terms["strike"] / unit
            self.assumptions.append(f"strikes are divided by {unit}, to agree with the contracts' symbols")
        for name, differs in contradictions(self.spelt, {name: terms[name] for name in self.compared}).items():
            if differs.any():
                header = self.table.names[self.places[name]].strip()
                flag = shlex.quote(f"{name}={header}")
                remedy = f"trust the column with columns={{{name!r}: {header!r}}} (--column {flag})"
                self._report(name, differs, "what the contract's symbol says", f", or {remedy}")
                self.warnings.append(
                    f"the {name} of {differs.sum():,} of {self.count:,} contracts is not that of their symbol, so they "
                    f"are not priced; correct them, or {remedy}"
                )
                terms["strike"] = np.where(differs, np.nan, terms.get("strike", np.nan))

    def _convert_coins(self, frame: pd.DataFrame, listings: Distinct[Listing]) -> None:
        is_coin = listings.map(lambda each: each.calendar == CRYPTO).by_row() | self.vendor.quoted_on_forward
        if "symbol" not in frame or not is_coin.any():
            return
        prices = [name for name in frame.columns if normalised(name) in PRICES and frame[name].dtype.kind == "f"]
        in_coins = is_in_coins(frame["symbol"], is_coin, {name: frame[name].to_numpy() for name in prices})
        if in_coins.any() and "spot" not in frame:
            self.warnings.append("its quotes are in coins; to have them converted, give spot= (--spot) when reading")
        elif in_coins.any():
            frame[prices] = frame[prices].mul(np.where(in_coins, frame["spot"], 1.0), axis=0)
            self.assumptions.append(f"prices ({', '.join(prices)}) are in coins, and are converted at the spot")

    def _spoil_damaged_rows(self, terms: dict[str, Array]) -> None:
        """Their cells may be cut short or in the wrong columns, so they get no strike and are not priced."""
        damaged = np.isin(self.table.lines, list(self.table.damage))
        for row in np.flatnonzero(damaged).tolist():
            self.errors[row] = f"line {self.table.lines[row]}: {self.table.damage[self.table.lines[row]]}"
        if "strike" in terms:
            terms["strike"][damaged] = np.nan

    def _other_columns(self, taken: Collection[str]) -> dict[str, pd.Series]:
        used = {place for name, place in self.places.items() if name in taken}
        others: dict[str, pd.Series] = {}
        for place, (name, column) in enumerate(zip(self.table.names, self.table.columns, strict=True)):
            if place in used:
                continue
            column = column if self.table.is_typed else typed(column, self.decimal)
            name = name.strip().strip("[]")
            if not name and column.null_count == len(column):
                continue
            name = name or f"column_{place + 1}"
            while name in others or name in taken or (name in (*COLUMNS, "read_error") and name not in CLOCK_COLUMNS):
                name = f"input_{name}"
            others[name] = column.to_pandas()
        return others


def _holds_no_numbers(name: str, cells: Column) -> bool:
    """But curves, or the dates from which to exercise. These are kept as they are written."""
    if name == "exercise_from":
        return not is_text(cells) or bool(pc.any(pc.match_substring_regex(cells, r"\d[-/]\d")).as_py())
    return (
        name in FRACTIONS
        and is_text(cells)
        and b":" in (cells.buffers()[2] or pa.py_buffer(b"")).to_pybytes()
        and bool(pc.any(pc.match_substring_regex(cells, r":[^:;]+;.+:")).as_py())
    )


def _time_or_none(text: str) -> str | None:
    try:
        return checked_time("" if is_blank(text) else text)
    except ChainError:
        return None


def _labels(name: str, index: Ints, texts: Sequence[str]) -> pd.Series:
    spellings = SPELLINGS.get(name, {})
    # NA is a ticker, so only the other labels have ways to say "nothing".
    is_missing = [not text or (spellings and is_blank(text)) for text in texts]
    labels = [None if gap else spellings.get(text.lower(), text) for text, gap in zip(texts, is_missing, strict=True)]
    return cast(pd.Series, pa.array(labels, pa.large_string()).take(index).to_pandas())
