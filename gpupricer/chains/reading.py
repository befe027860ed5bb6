"""Reads a chain file into a frame with our own column names."""

import datetime as dt
import os
from collections.abc import Mapping

import pandas as pd

from gpupricer.chains import ChainError
from gpupricer.chains.conversion import Conversion
from gpupricer.chains.halves import one_contract_per_row
from gpupricer.chains.hints import Hints
from gpupricer.chains.layouts import layout_of, normalised
from gpupricer.chains.meanings import places_of
from gpupricer.chains.notes import without_notes
from gpupricer.chains.sheet import Sheet
from gpupricer.chains.sources import Source, load_sheet, name_of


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
    return read(path, Hints.of(columns, day_first, decimal, percent, encoding, **given))


def read(source: Source, hints: Hints) -> pd.DataFrame:
    name = name_of(source)
    try:
        sheet = load_sheet(source, set(map(normalised, hints.columns.values())), hints.encoding)
        return interpret(sheet, name, hints)
    except ChainError as error:
        raise ChainError(f"{name}: {error}") from None


def interpret(sheet: Sheet, file_name: str, hints: Hints) -> pd.DataFrame:
    layout = layout_of(sheet.names)
    places = places_of(sheet, layout, hints.columns, is_final=False)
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
    return Conversion(sheet, layout, os.path.basename(file_name), hints).frame()
