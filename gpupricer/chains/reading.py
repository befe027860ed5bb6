"""The entry point for chain files: the reader, and a check of its reading against the chain's own numbers."""

import datetime as dt
from collections.abc import Mapping
from typing import cast

import pandas as pd

from gpupricer.chains.misreadings import misreadings, warn_of
from gpupricer.errors import ChainError
from gpupricer.files.reading import interpret, read
from gpupricer.files.reading.formats.frames import Framed, is_frame, read_frame
from gpupricer.files.reading.formats.sources import Source
from gpupricer.files.reading.overrides import Overrides
from gpupricer.files.reading.table import NoChain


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
    if is_frame(path):
        frame = interpret(read_frame(path), "", overrides, misreadings)
    else:
        frame = read(cast(Source, path), overrides, misreadings)
    warn_of(frame.attrs["warnings"], stacklevel=2)
    return frame


def read_in_place_of(rows: pd.DataFrame, lacking: ChainError) -> pd.DataFrame:
    """Read as its file would be, each contract under the label of its row. If it is no chain, `lacking` is why."""
    try:
        frame = interpret(read_frame(rows), "", Overrides(), misreadings)
    except NoChain:
        raise lacking from None
    return frame.set_axis(rows.index.repeat(len(frame) // len(rows)))
