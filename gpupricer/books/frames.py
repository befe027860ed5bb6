"""The entry points for books."""

import datetime as dt
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, Unpack, cast

import numpy as np
import pandas as pd

from gpupricer.arrays import Array
from gpupricer.batch.options import OptionKeywords
from gpupricer.books.attribution import attributed
from gpupricer.books.holdings import Placed, on_markets
from gpupricer.books.positions import Positions
from gpupricer.books.profits import profits_of
from gpupricer.books.shocks import ShockLike, Shocks
from gpupricer.books.values import value_columns
from gpupricer.chains.columns import Added
from gpupricer.chains.frames import ChainKeywords, Frame
from gpupricer.chains.job import markets_in
from gpupricer.chains.other_frames import eager, like
from gpupricer.errors import ChainError
from gpupricer.files.reading.formats.frames import Framed, is_frame, read_frame
from gpupricer.files.reading.formats.pages import load_pages, page_of
from gpupricer.files.reading.formats.sources import Source, name_of
from gpupricer.files.reading.positions import book_in
from gpupricer.files.reading.positions.sections import ALL_NAMES
from gpupricer.lazy import is_lazy
from gpupricer.market.market import Market
from gpupricer.result import status_columns
from gpupricer.status import Status
from gpupricer.text.names import normalised

Markets: TypeAlias = Market | Sequence[Market]


def read_positions(
    path: Source | Framed,
    *,
    as_of: str | dt.date | None = None,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Reads a broker's export into a book, with one row for each position, in the file's order.

    It has `symbol`, `kind`, `strike`, `expiration`, `quantity`, `multiplier`, `mark` and `spot`; `as_of` if the file
    says when; and then the file's other columns. Cash, totals and footers are no positions. What cannot be priced, such
    as a bond or a fund, keeps its row, and a column `read_error` says why.

    Args:
        path: a file in any format of `read_chain`, or a frame.
        as_of: the time of the marks, which wins over the file's.
        columns: our names mapped to the file's, as in `{"quantity": "Held"}`, for names that are not recognised.
        day_first, decimal, encoding: as for `read_chain`.

    Raises:
        ChainError: if the file is unreadable, has no table of positions, or is ambiguous.
    """
    name, columns = "the frame" if is_frame(path) else name_of(cast(Source, path)), columns or {}
    try:
        known = ALL_NAMES | set(map(normalised, columns.values()))
        pages = [page_of(read_frame(path))] if is_frame(path) else load_pages(cast(Source, path), known, encoding)
        book = book_in(pages, name, columns, day_first, decimal, as_of)
    except ChainError as error:
        raise ChainError(f"{name}: {error}") from None
    if "currency" in book and len(currencies := book["currency"].dropna().unique()) > 1:
        warnings.warn(
            f"the book is in {' and '.join(currencies)}, and no sum converts them; take each apart", stacklevel=2
        )
    return book


def value_book(book: Frame, markets: Markets | None = None, **options: Unpack[ChainKeywords]) -> Frame:
    """Adds each position's value and Greeks. One that has none keeps its place, with NaN and the reason.

    `spot`, `volatility`, `price` and the Greeks are of one unit. The position's own are `value`; `shares`, its delta;
    `cash_delta`; `cash_gamma`, the change of that for a move of 1%; `cash_vega` and `cash_rho` for a point; and
    `cash_theta` for a day. `exercise_date` is the first day before expiry on which exercise is best if the spot stays.

    Args:
        book: a frame of `symbol`, `kind` (call, put, stock or future), `strike`, `expiration` or `expiry`, and
            `quantity`; and perhaps `multiplier`, `exercise`, `mark` and `spot`.
        markets: one or a list. Without it, each option has the volatility that its mark implies.
        **options: those of `price`; and without markets, the terms of `price_chain`, of which `rate` is needed.

    Example:
        >>> import gpupricer as gp, pandas as pd
        >>> book = pd.DataFrame({"kind": ["stock", "call"], "strike": 100, "expiry": 0.5, "quantity": [100, -1]})
        >>> gp.value_book(book, gp.Market(spot=100, rate=0.04, volatility=0.25)).shares.round().tolist()
        [100.0, -58.0]
    """
    positions, placed = _placed(book, markets, options)
    columns = value_columns(positions, placed)
    return _with_columns(book, positions, placed, columns, ["spot"] * ("spot" in positions.book))


def scenarios(
    book: object,
    markets: Markets | None = None,
    *,
    spot: ShockLike = 0.0,
    volatility: ShockLike = 0.0,
    rate: ShockLike | None = None,
    days: ShockLike = 0.0,
    sticky: str = "strike",
    by: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """A row for each scenario, with its shocks and the book's `profit`.

    The shock comes first, and then the days pass, as in `Market.shifted`. An option that expires, or is best exercised
    before a dividend, becomes what it delivers. Stock earns its dividends, and cash earns nothing. A sum over a
    position that has no value is NaN, and a warning names the position.

    Args:
        book, markets, **options: as for `value_book`.
        spot, volatility, rate, days: a relative move, two added fractions, and calendar days. They broadcast, in C
            order, and each may be a mapping by symbol. Marks need a rate before it can move: so without markets,
            `rate` is the rate itself unless the book has a column of that name.
        sticky: "strike" keeps each contract's volatility, and "delta" moves the smile with the forward.
        by: a column of the book. It adds a column of profits for each of its values.

    Example:
        >>> import gpupricer as gp, pandas as pd
        >>> book = pd.DataFrame({"kind": ["stock", "call"], "strike": 100, "expiry": 0.5, "quantity": [100, -1]})
        >>> market = gp.Market(spot=100, rate=0.04, volatility=0.25)
        >>> gp.scenarios(book, market, spot=[-0.1, 0.1]).profit.round().tolist()
        [-536.0, 319.0]
    """
    rows = _as_pandas(book)
    if markets is None and "rate" not in rows and rate is not None:
        options, rate = options | {"rate": rate}, None
    if by is not None and by not in rows:
        raise ChainError(f"by is {by!r}, which is no column of the book; give one of {', '.join(map(str, rows))[:300]}")
    shocks = Shocks(spot=spot, volatility=volatility, rate=0.0 if rate is None else rate, days=days)
    positions, placed = _placed(rows, markets, options)
    groups, labels = pd.factorize(rows[by] if by else np.zeros(len(rows)), use_na_sentinel=False)
    profits = profits_of(positions, placed, shocks, sticky, groups)
    _raise_if_asked(positions, placed)
    if len(lacking := np.flatnonzero(~positions.has_value)):
        reason = "profit is NaN wherever it would include these positions; mend them or leave them out"
        warnings.warn(f"{reason}: {positions.named(lacking)}", stacklevel=2)
    if len(poor := np.flatnonzero(positions.statuses == Status.POOR_FIT)):
        warnings.warn(f"the profit rests on a poor fit of {positions.named(poor)}", stacklevel=2)
    own = shocks.columns | {"profit": profits.sum(axis=0)}
    names = [f"profit_{label}" if label in own else label for label in labels if by]
    return pd.DataFrame(own | dict(zip(names, profits, strict=False)))


def explain(book: Frame, before: Markets, after: Markets, **options: Unpack[OptionKeywords]) -> Frame:
    """Adds each position's `profit` between two markets, and its parts, which add up to it.

    They come from revaluing in this order: `time`, as in `scenarios`, with the dividends that are earned; `spot`;
    `volatility`, with the events; and `carry`, which is the rate, the yield and the dividends to come.

    Args:
        book: as for `value_book`. An `expiry` in years counts from the earlier market.
        before, after: a market or a list of them, each with its `as_of`.
    """
    later = [market._state for market in markets_in(after, ())]
    if before is None or not later:
        raise TypeError("explain needs two markets, or two lists of them, such as fit_markets gives")
    positions, placed = _placed(book, before, options)
    return _with_columns(book, positions, placed, attributed(positions, placed, later), [])


def _as_pandas(book: object) -> pd.DataFrame:
    if is_lazy(book):
        raise TypeError("book is a Dask frame; give book.compute(), or use map_partitions")
    return book if isinstance(book, pd.DataFrame) else cast(pd.DataFrame, eager(book).to_pandas())


def _placed(book: object, markets: object, options: Mapping[str, Any]) -> tuple[Positions, Placed]:
    if fixed := options.keys() & {"greeks", "units", "quote"}:
        raise TypeError(f"{min(fixed)} is not an option for a book; leave it out")
    positions = Positions(_as_pandas(book))
    return positions, on_markets(positions, markets, options)


def _raise_if_asked(positions: Positions, placed: Placed) -> None:
    if placed.options["errors"] == "raise" and len(lacking := np.flatnonzero(~positions.has_value)):
        raise ChainError(f"some positions have no value: {positions.named(lacking)}")


def _with_columns(
    book: Frame, positions: Positions, placed: Placed, columns: dict[str, Array], overruled: list[str]
) -> Frame:
    _raise_if_asked(positions, placed)
    added = Added(columns | status_columns(positions.statuses, positions.messages), overruled)
    if isinstance(book, pd.DataFrame):
        return cast(Frame, added.joined_to(book))
    return cast(Frame, like(book, eager(book), None, added))
