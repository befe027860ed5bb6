"""The chain functions: a frame goes in, and the same type of frame comes out with more columns."""

import datetime as dt
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, Unpack, cast

import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike

from gpupricer.batch.options import OptionKeywords
from gpupricer.chains.inputs.pairs import PairsLike
from gpupricer.chains.inputs.term_sources import MissingTerms
from gpupricer.chains.inputs.used_terms import arranged
from gpupricer.chains.jobs import ChainJob, Implying, Pricing
from gpupricer.chains.misreadings import warn_of
from gpupricer.chains.reading import read_in_place_of
from gpupricer.files.reading.formats.frames import collected
from gpupricer.lazy import is_lazy
from gpupricer.model.terms import CurveLike, ScheduleLike
from gpupricer.text.dates import DateLike

if TYPE_CHECKING:
    from gpupricer.smiles.surface import Smiles

Frame = TypeVar("Frame")
Job = TypeVar("Job", bound=ChainJob)
_Fraction: TypeAlias = ArrayLike | CurveLike | Mapping[str, CurveLike | float]


class ChainKeywords(OptionKeywords, total=False):
    """The terms of `price` in the forms that a chain allows. Text for a number is the name of a column."""

    kind: ArrayLike
    spot: ArrayLike | None
    strike: ArrayLike | None
    expiry: ArrayLike | None
    volatility: _Fraction | None
    rate: _Fraction | None
    dividend_yield: _Fraction | None
    dividends: PairsLike | None
    exercise: ArrayLike | None
    exercise_times: ScheduleLike | None
    upper_strike: ArrayLike | None
    payout: ArrayLike | None
    forward: ArrayLike | Mapping[str, float] | None
    events: PairsLike | None
    proportional_dividends: PairsLike | None
    dividend_model: ArrayLike | Mapping[str, str] | None
    exercise_from: ArrayLike | DateLike | Mapping[str, float | DateLike] | None
    expiration_time: str | dt.time | Mapping[str, str] | None
    calendar: str | Mapping[str, str] | None
    as_of: DateLike | ArrayLike | None
    expiration: DateLike | ArrayLike | None
    units: str


def price_chain(chain: Frame, **options: Unpack[ChainKeywords]) -> Frame:
    """Prices each row of a pandas, Polars, Arrow or Dask frame, and adds `price`, `status` and `message`.

    A term comes from its keyword, or else from its column. A row that cannot be priced keeps its place, with NaN and
    the reason. A term's column shows the value that was used, and an input column that gives way is kept as
    `input_<name>`.

    Args:
        chain: a frame such as `read_chain` returns.
        **options: the terms and options of `price`, with these additions. A numeric term may name a column.
            `as_of` and `expiration` may stand in for `expiry`, on the hours and holidays of `calendar` and up to
            `expiration_time`. Dates may stand for times, and a mapping by symbol for any value. Dividends and events
            may be a frame or a file. `units="desk"` gives theta per day, and vega and rho per point.
            `dividend_yield="implied"` is as in `implied_chain`, and `spot="implied"` takes the spot from the calls
            and puts that expire first.

    Example:
        >>> import gpupricer as gp, pandas as pd
        >>> chain = pd.DataFrame({"kind": ["call", "put"], "strike": 100, "expiry": 0.5, "volatility": [0.2, None]})
        >>> gp.price_chain(chain, spot=100, rate=0.04).status.tolist()
        ['ok', 'missing_input']
    """
    return _apply(Pricing, chain, options)


def implied_chain(chain: Frame, quote: str = "mid", **options: Unpack[ChainKeywords]) -> Frame:
    """Adds each row's `implied_volatility`, the Greeks at it, `status` and `message`. A Dask frame stays lazy.

    Args:
        chain: a frame such as `read_chain` returns.
        quote: "mid", "bid", "ask", "last" or another column. A zero or crossed quote gets the status `no_quote`.
        **options: as for `price_chain`, but `greeks` is on by default. `dividend_yield="implied"` finds, for each
            underlying, quote date and expiration, the forward at which near-the-money calls and puts imply the same
            volatility, and adds it as `forward` and `dividend_yield`.

    Example:
        >>> import gpupricer as gp, pandas as pd
        >>> chain = pd.DataFrame({"kind": "put", "strike": [10, 5], "bid": [0.68, 0], "ask": [0.70, 0.01]})
        >>> found = gp.implied_chain(chain, spot=10, expiry=0.25, rate=0.1)
        >>> found.implied_volatility.round(2).tolist(), found.status.tolist()
        ([0.4, nan], ['ok', 'no_quote'])
    """
    return _apply(Implying, chain, {**options, "quote": quote})


def fit_chain(chain: Frame, quote: str = "mid", **options: Unpack[ChainKeywords]) -> Frame:
    """Gives every row a price and Greeks, from smiles without arbitrage that are fitted to the bids and asks.

    It adds `forward`, `dividend_yield`, `bid_volatility`, `ask_volatility`, `fitted_volatility`, `price`, the Greeks,
    `status` and `message`. Each underlying and quote time is fitted by itself. A Dask frame stays lazy.

    Args:
        chain: a frame such as `read_chain` returns.
        quote: "mid" fits the bids and asks, or settlement or last prices where there are none. Or a column of prices.
        **options: as for `implied_chain`. The forwards are implied unless they or a yield are given, and so is the
            rate of European options.

    Example:
        >>> import gpupricer as gp, pandas as pd
        >>> bid = [0, 0.15, 1.02, 3.58, 8.60, 16.05]
        >>> puts = pd.DataFrame({"kind": "put", "strike": [60, 75, 85, 95, 105, 115], "bid": bid})
        >>> fitted = gp.fit_chain(puts.assign(ask=puts.bid + 0.1), spot=100, expiry=0.25, rate=0.04)
        >>> fitted.price.between(fitted.bid, fitted.ask).tolist()
        [True, True, True, True, True, True]
    """
    from gpupricer.chains.fitting.job import Fitting

    return _apply(Fitting, chain, {**options, "quote": quote})


def fit_smiles(chain: object, quote: str = "mid", **options: Unpack[ChainKeywords]) -> "Smiles":
    """The smiles that `fit_chain` prices with, given the same arguments and one underlying at one time."""
    from gpupricer.chains.fitting.job import Fitting

    if is_lazy(chain):
        raise TypeError("chain is a Dask frame; select one underlying and time, and give its .compute()")
    given = chain if isinstance(chain, pd.DataFrame) else _eager(chain).to_pandas()
    job, rows = _job_for(Fitting, given, {**options, "quote": quote}, stacklevel=3)
    return job.smiles(rows)


def _eager(chain: object) -> Any:
    import narwhals as nw

    try:
        return nw.from_native(collected(chain), eager_only=True)
    except TypeError:
        raise TypeError(f"chain is a {type(chain).__name__}; give a frame, such as read_chain(path) returns") from None


def _job_for(
    job: type[Job], rows: pd.DataFrame, options: Mapping[str, object], stacklevel: int = 4
) -> tuple[Job, pd.DataFrame]:
    """With the rows that it is for. A frame that lacks our names may be a vendor's, and is then read as its file is."""
    doubts = []
    try:
        checked = job(rows, options)
    except MissingTerms as lacking:
        rows = read_in_place_of(rows, lacking)
        checked, doubts = job(rows, options), rows.attrs["warnings"]
    checked.warn_of_unused(rows, stacklevel + 1)
    warn_of(doubts or checked.misreadings(rows), stacklevel)
    return checked, rows


def _apply(job: type[ChainJob], chain: Frame, options: Mapping[str, object]) -> Frame:
    if isinstance(chain, pd.DataFrame):
        checked, rows = _job_for(job, chain, options)
        result = checked.run(rows)
        result.attrs = rows.attrs
        return cast(Frame, result)
    if is_lazy(chain):
        from gpupricer.chains.partitions import on_partitions

        return cast(Frame, on_partitions(job, chain, options))
    import narwhals as nw

    frame = _eager(chain)
    checked, rows = _job_for(job, given := frame.to_pandas(), options)
    if rows is not given:
        frame = nw.from_arrow(pa.Table.from_pandas(rows, preserve_index=False), backend=nw.get_native_namespace(frame))
    added = checked.added(rows)
    renamed, order = arranged(frame.columns, added.columns, checked.replaced(frame.columns))
    backend = nw.get_native_namespace(frame)
    columns = [
        nw.new_series(name, values.to_numpy(), backend=backend)
        if values.dtype.kind in "fMb"
        else nw.new_series(name, values.tolist(), nw.String(), backend=backend)
        for name, values in added.items()
    ]
    found = frame.rename(renamed).with_columns(columns).select(order).to_native()
    if isinstance(chain, pa.RecordBatch):
        return cast(Frame, pa.record_batch([column.combine_chunks() for column in found.columns], schema=found.schema))
    return cast(Frame, found.lazy() if hasattr(chain, "collect") else found)
