"""Reads a chain file into a frame with our own column names."""

import datetime as dt
import os
from collections.abc import Mapping
from typing import cast

import pandas as pd

from gpupricer.chains import ChainError
from gpupricer.chains.misreadings import warn_of
from gpupricer.chains.reading.column_meanings import places_of
from gpupricer.chains.reading.column_names import normalised
from gpupricer.chains.reading.conversion import Conversion
from gpupricer.chains.reading.filler_rows import without_filler
from gpupricer.chains.reading.formats import load_tables
from gpupricer.chains.reading.formats.frames import Framed, is_frame, read_frame
from gpupricer.chains.reading.formats.sources import Source, name_of
from gpupricer.chains.reading.overrides import Overrides
from gpupricer.chains.reading.paired_rows import one_contract_per_row
from gpupricer.chains.reading.table import NoChain, Table, with_passed_over
from gpupricer.chains.reading.vendors import vendor_of


def read_chain(
    path: Source | Framed,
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
    expiration_time: str | dt.time | None = None,
    calendar: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Reads a vendor's export or a spreadsheet into a frame with one row for each contract, in the file's order.

    The frame has the terms of `price` where the file has them; `symbol`, `expiration`, `as_of`, `bid`, `ask` and
    `last`; and then the file's other columns. A cell that cannot be read becomes NaN, and a column `read_error`
    says why. `frame.attrs["assumptions"]` lists what was assumed. Where the numbers speak against the reading, it
    warns, and lists that in `frame.attrs["warnings"]`.

    Args:
        path: CSV, TSV, a workbook, Parquet or JSON, perhaps zipped; "-" for standard input; an open file; or a
            vendor's frame in pandas, Polars or Arrow.
        spot, as_of, expiration, exercise: values for all contracts, which win over the file's.
        columns: our names mapped to the file's, as in `{"strike": "K"}`, for names that are not recognised.
        day_first: whether 01/02/2024 is in February, if the file does not show it.
        decimal: "." or ",", if the file does not show it.
        percent: whether a column without a sign is in percent, as in `{"volatility": True}`, if that is in doubt.
        encoding: the code page of a text file that is not Unicode, if the guess is wrong.
        expiration_time: when the contracts settle, on the market's clock: a time such as "09:30", "open" or "close".
        calendar: the code of the exchange whose hours and holidays count, such as "XEUR".
        sheet: the name of the one worksheet, or file in a zip, to read. By default each that has a chain is.

    Raises:
        ChainError: if the file is unreadable, has no contracts, or is ambiguous.
    """
    arguments = {name: given for name, given in locals().items() if name != "path"}
    overrides = Overrides.of(**arguments)
    frame = interpret(read_frame(path), "", overrides) if is_frame(path) else read(cast(Source, path), overrides)
    warn_of(frame.attrs["warnings"], stacklevel=2)
    return frame


def read(source: Source, overrides: Overrides) -> pd.DataFrame:
    name = name_of(source)
    try:
        tables = load_tables(source, set(map(normalised, overrides.columns.values())), overrides.encoding)
        first, *others = _chosen(tables, overrides)
        return _joined([first, *others], name, overrides) if others else interpret(first, name, overrides)
    except ChainError as error:
        raise ChainError(f"{name}: {error}") from None
    except MemoryError:
        raise ChainError(f"{name}: unpacked, it does not fit in memory; split it into several files") from None


def _chosen(tables: list[Table], overrides: Overrides) -> list[Table]:
    if overrides.sheet is None:
        with_chains = [table for table in tables if _has_contracts(table, overrides)] if tables[1:] else []
        others = [table.label for table in tables if all(table is not each for each in with_chains)]
        return with_passed_over(with_chains, others) or tables[:1]
    if not (named := [table for table in tables if table.label.lower() == str(overrides.sheet).lower()]):
        labels = ", ".join(table.label for table in tables)
        remedy = f"give one of {labels}" if labels else "leave sheet out, since it is no workbook"
        raise ChainError(f"it has no sheet {overrides.sheet!r} with a chain; {remedy}")
    return named


def _has_contracts(table: Table, overrides: Overrides) -> bool:
    places = places_of(table, vendor_of(table.names), overrides.columns, is_final=False)
    return bool(len(table.lines) and places.keys() & {"strike", "contract"})


def _joined(tables: list[Table], file_name: str, overrides: Overrides) -> pd.DataFrame:
    """Each is read by itself, since its columns and titles may be its own."""
    frames = []
    for table in tables:
        try:
            frames.append(frame := interpret(table, file_name, overrides))
        except ChainError as error:
            raise ChainError(f"{table.label}: {error}. To read another alone, give sheet= (--sheet)") from None
        if "read_error" in frame:
            frame["read_error"] = f"{table.label}, " + frame["read_error"]
    joined = pd.concat(frames, ignore_index=True)
    notes = [f"read from {', '.join(table.label for table in tables)} (--sheet chooses one)"]
    joined.attrs["assumptions"] = notes + list({note: None for frame in frames for note in frame.attrs["assumptions"]})
    joined.attrs["warnings"] = [
        f"{table.label}: {each}"
        for table, frame in zip(tables, frames, strict=True)
        for each in frame.attrs["warnings"]
    ]
    joined.attrs["columns"] = {old: new for frame in frames for old, new in frame.attrs["columns"].items()}
    return joined


def interpret(table: Table, file_name: str, overrides: Overrides) -> pd.DataFrame:
    vendor = vendor_of(table.names)
    places = places_of(table, vendor, overrides.columns, is_final=False)
    if "strike" not in places and "contract" not in places:
        raise NoChain(
            f"none of its columns ({', '.join(table.names)[:200]}) is known as the strike; "
            "name it with columns={'strike': 'K'} (--column strike=K)"
        )
    if not table.is_typed:
        table = without_filler(table, table.columns[places.get("strike", places.get("contract", 0))])
    if not len(table.lines):
        raise NoChain("it has a header but no contracts; add a row for each contract")
    table = one_contract_per_row(table, places.get("strike"))
    return Conversion(table, vendor, os.path.basename(file_name), overrides).frame()
