"""Reads a chain file into a frame with our own column names."""

import os
from collections.abc import Callable
from typing import TypeAlias

import pandas as pd

from gpupricer.errors import ChainError
from gpupricer.files.reading.column_meanings import places_of
from gpupricer.files.reading.conversion import Conversion
from gpupricer.files.reading.filler_rows import without_filler
from gpupricer.files.reading.formats import load_tables
from gpupricer.files.reading.formats.sources import Source, name_of
from gpupricer.files.reading.overrides import Overrides
from gpupricer.files.reading.paired_rows import one_contract_per_row
from gpupricer.files.reading.table import NoChain, Table, with_passed_over
from gpupricer.files.reading.vendors import vendor_of
from gpupricer.text.names import normalised

# Why a frame's numbers cannot be what its columns say. That takes prices, so the caller supplies it.
Check: TypeAlias = Callable[[pd.DataFrame], list[str]]


def read(source: Source, overrides: Overrides, check: Check) -> pd.DataFrame:
    name = name_of(source)
    try:
        tables = load_tables(source, set(map(normalised, overrides.columns.values())), overrides.encoding)
        first, *others = _chosen(tables, overrides)
        return _joined([first, *others], name, overrides, check) if others else interpret(first, name, overrides, check)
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


def _joined(tables: list[Table], file_name: str, overrides: Overrides, check: Check) -> pd.DataFrame:
    """Each is read by itself, since its columns and titles may be its own."""
    frames = []
    for table in tables:
        try:
            frames.append(frame := interpret(table, file_name, overrides, check))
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


def interpret(table: Table, file_name: str, overrides: Overrides, check: Check) -> pd.DataFrame:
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
    frame = Conversion(table, vendor, os.path.basename(file_name), overrides).frame()
    frame.attrs["warnings"] = frame.attrs["warnings"] or check(frame)
    return frame
