"""The chain functions: a frame goes in, and the same type of frame comes out with more columns."""

import datetime as dt
import os
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, Unpack, cast

import pandas as pd
from numpy.typing import ArrayLike

from gpupricer.batch.options import OptionKeywords
from gpupricer.chains.checks import check_keywords, misreadings_of
from gpupricer.chains.inputs.pairs import PairsLike
from gpupricer.chains.inputs.rows import ChainRows
from gpupricer.chains.inputs.term_sources import MissingTerms
from gpupricer.chains.job import ChainJob, Command, job_for
from gpupricer.chains.misreadings import warn_of
from gpupricer.chains.notes import notes_on, notes_on_estimates
from gpupricer.chains.other_frames import eager, like
from gpupricer.chains.reading import read_in_place_of
from gpupricer.chains.runs import Run, in_order, run
from gpupricer.errors import ChainError
from gpupricer.files.reading.folders import files_in
from gpupricer.files.reading.overrides import Overrides
from gpupricer.fitting.findings import Finding, warnings_of
from gpupricer.lazy import is_lazy
from gpupricer.market.trading_clock import TradingClock
from gpupricer.model.terms import CurveLike, ScheduleLike
from gpupricer.text.dates import DateLike

if TYPE_CHECKING:
    from gpupricer.market.market import ExpiryLike, Market
    from gpupricer.market.smiles import Smiles

Frame = TypeVar("Frame")
_FractionLike: TypeAlias = ArrayLike | CurveLike | Mapping[str, CurveLike | float]


class _BesideExpiry(OptionKeywords, total=False):
    kind: ArrayLike
    spot: ArrayLike | None
    strike: ArrayLike | None
    volatility: _FractionLike | None
    rate: _FractionLike | None
    dividend_yield: _FractionLike | None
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
    clock: TradingClock | str | Mapping[str, TradingClock | str] | None
    units: str


class ChainKeywords(_BesideExpiry, total=False):
    """The terms of `price` in the forms that a chain allows. Text for a number is the name of a column."""

    expiry: ArrayLike | None


def price_chain(
    chain: Frame, *, market: "Market | Sequence[Market] | None" = None, **options: Unpack[ChainKeywords]
) -> Frame:
    """Prices each row of a pandas, Polars, Arrow or Dask frame, and adds `price`, `status` and `message`.

    A term comes from its keyword, or else from its column. A row that cannot be priced keeps its place, with NaN and
    the reason. A term's column shows the value that was used, and an input column that gives way is kept as
    `input_<name>`.

    Args:
        chain: a frame such as `read_chain` returns.
        market: one, or a list in which each row finds its own by its symbol and then by its time. It supplies every
            term but the contract's own, and the time from which the expiry counts. The result shows those terms.
        **options: the terms and options of `price`, with these additions. A numeric term may name a column.
            `as_of` and `expiration` may stand in for `expiry`, on the hours and holidays of `calendar` and up to
            `expiration_time`. Dates may stand for times, and a mapping by symbol for any value. Dividends and events
            may be a frame or a file. `units="desk"` gives theta per day, and vega and rho per point.
            `dividend_yield="implied"` is as in `implied_chain`. The spot, the rate, the dividends and an event's
            deviation may be "implied" too, as a fit finds them. With `clock="trading"` or a `TradingClock`, volatility
            and theta are per year of trading time.

    Example:
        >>> import gpupricer as gp, pandas as pd
        >>> chain = pd.DataFrame({"kind": ["call", "put"], "strike": 100, "expiry": 0.5, "volatility": [0.2, None]})
        >>> gp.price_chain(chain, spot=100, rate=0.04).status.tolist()
        ['ok', 'missing_input']
    """
    return _apply(Command.PRICE, chain, {**options, "market": market})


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
    return _apply(Command.IMPLIED, chain, {**options, "quote": quote})


def fit_chain(chain: Frame, quote: str = "mid", **options: Unpack[ChainKeywords]) -> Frame:
    """Gives every row a price and Greeks, from smiles without arbitrage that are fitted to the bids and asks.

    It adds every term that priced the rows, `forward` and `dividend_yield` among them; and `bid_volatility`,
    `ask_volatility`, `fitted_volatility`, `price`, the Greeks, `outside_quote`, `status` and `message`. Where a smile
    misses most of the tight quotes, the rows keep their numbers with the status `poor_fit`, and a warning names the
    likely cause. Each underlying and quote time is fitted by itself. A Dask frame stays lazy.

    Args:
        chain: a frame such as `read_chain` returns.
        quote: "mid" fits the bids and asks, or settlement or last prices where there are none. Or a column of prices.
        **options: as for `implied_chain`. None is needed: the rate, the cash dividends and the cost of borrowing are
            implied around whatever is given, and `dividends=[]` says that there are none. The chain's spot yields to
            quotes that contradict it, and `spot=` never does.

    Example:
        >>> import gpupricer as gp, pandas as pd
        >>> bid = [0, 0.15, 1.02, 3.58, 8.60, 16.05]
        >>> puts = pd.DataFrame({"kind": "put", "strike": [60, 75, 85, 95, 105, 115], "bid": bid})
        >>> fitted = gp.fit_chain(puts.assign(ask=puts.bid + 0.1), spot=100, expiry=0.25, rate=0.04)
        >>> fitted.price.between(fitted.bid, fitted.ask).tolist()
        [True, True, True, True, True, True]
    """
    return _apply(Command.FIT, chain, {**options, "quote": quote})


def fit_market(chain: object, quote: str = "mid", **options: Unpack[ChainKeywords]) -> "Market":
    """The market that `fit_chain` prices with, given the same arguments and one underlying at one time.

    Example:
        >>> import gpupricer as gp, pandas as pd
        >>> bid = [0, 0.15, 1.02, 3.58, 8.60, 16.05]
        >>> puts = pd.DataFrame({"kind": "put", "strike": [60, 75, 85, 95, 105, 115], "bid": bid})
        >>> market = gp.fit_market(puts.assign(ask=puts.bid + 0.1), spot=100, expiry=0.25, rate=0.04, dividend_yield=0)
        >>> market.price(kind="call", strike=100, expiry="3m").price.round(1)
        np.float64(6.7)
    """
    (market,), _ = _markets(chain, {**options, "quote": quote}, only_one="fit_markets")
    _warn(market.warnings)
    return market


def fit_markets(chain: object, quote: str = "mid", **options: Unpack[ChainKeywords]) -> list["Market"]:
    """As `fit_market`, for each underlying and quote time of a chain, in order of symbol and time.

    One that has nothing to fit is left out, with a warning.
    """
    markets, _ = _markets(chain, {**options, "quote": quote})
    _warn(warning for market in markets for warning in market.warnings)
    return markets


def fit_smiles(chain: object, quote: str = "mid", **options: Unpack[ChainKeywords]) -> "Smiles":
    """The smiles that `fit_chain` prices with, given the same arguments and one underlying at one time."""
    (market,), findings = _markets(chain, {**options, "quote": quote}, only_one="fit_chain")
    _warn(warnings_of(findings))
    return market.smiles


def fit_term_structures(
    chain: object, expiry: "ExpiryLike | None" = None, quote: str = "mid", **options: Unpack[_BesideExpiry]
) -> Any:
    """The rows of `Market.term_structure` for every underlying and quote time, with `symbol` and `as_of`.

    Args:
        chain: a frame, which gives a pandas frame; a Dask frame, which gives another; or a file, a folder or a pattern
            of chain files, which are read and fitted on threads. What cannot be used is left out, with a warning.
        expiry: years, tenors or dates. By default each listed expiration has a row.
        quote, **options: as for `fit_chain`.

    Example:
        >>> import gpupricer as gp
        >>> found = gp.fit_term_structures("examples/made_up_chain.csv", expiry=["30d", "90d"])
        >>> found.symbol.tolist(), found.variance_swap.round(2).tolist()
        (['MADEUP', 'MADEUP'], [0.27, 0.28])
    """
    from gpupricer.chains import term_structures

    keywords = {**options, "quote": quote, "greeks": False}
    if is_lazy(chain):
        from gpupricer.chains.partitions import term_structures_on_partitions

        return term_structures_on_partitions(chain, keywords, expiry)
    if isinstance(chain, str | os.PathLike):
        sources = files_in([os.fspath(chain)], term_structures.ANY_NAME)
        found = term_structures.in_files(sources, Overrides(), keywords, expiry)
    else:
        given = chain if isinstance(chain, pd.DataFrame) else eager(chain).to_pandas()
        job, rows = _job_for(Command.FIT, given, keywords)
        found = term_structures.term_structures_of(rows, job, expiry)
    _warn(found.warnings)
    return found.rows


def _markets(
    chain: object, options: Mapping[str, object], only_one: str = ""
) -> tuple[list["Market"], Sequence[Finding]]:
    """`only_one` names the function that takes several snapshots, if the caller does not."""
    if is_lazy(chain):
        raise TypeError("chain is a Dask frame; select the rows that are wanted, and give their .compute()")
    given = chain if isinstance(chain, pd.DataFrame) else eager(chain).to_pandas()
    job, rows = _job_for(Command.FIT, given, {**options, "greeks": False})
    if only_one and (count := ChainRows(job.sources, rows).grouping.snapshot_count) > 1:
        raise ChainError(
            f"the chain has {count} underlyings or quote times, and a market and its smiles are for one; "
            f"select its rows, or use {only_one} for all"
        )
    found = run(job, rows, keeps_markets=True)
    markets, reasons = in_order(found.markets)
    if not markets:
        raise ChainError(f"there is no smile to fit: {reasons[0] if reasons else 'the chain has no rows'}")
    _warn((f"there is no market for {reason}" for reason in reasons), stacklevel=4)
    return markets, found.findings


def _warn(texts: Iterable[str], stacklevel: int = 3) -> None:
    for text in texts:
        warnings.warn(text, stacklevel=stacklevel)


def _job_for(command: Command, rows: pd.DataFrame, options: Mapping[str, object]) -> tuple[ChainJob, pd.DataFrame]:
    """With the rows that it is for. A frame that lacks our names may be a vendor's, and is then read as its file is."""
    doubts = []
    try:
        job = job_for(command, rows, options)
    except MissingTerms as lacking:
        rows = read_in_place_of(rows, lacking)
        job, doubts = job_for(command, rows, options), rows.attrs["warnings"]
    check_keywords(job, rows, stacklevel=5)
    warn_of(doubts or misreadings_of(job, rows), stacklevel=4)
    return job, rows


def _apply(command: Command, chain: Frame, options: Mapping[str, object]) -> Frame:
    if is_lazy(chain):
        from gpupricer.chains.partitions import on_partitions

        return cast(Frame, on_partitions(command, chain, options))
    frame = None if isinstance(chain, pd.DataFrame) else eager(chain)
    given = cast(pd.DataFrame, chain) if frame is None else frame.to_pandas()
    job, rows = _job_for(command, given, options)
    bare = pd.DataFrame(rows) if rows.attrs else rows  # without `attrs`, which pandas would copy for every column read
    found = run(job, bare)
    _warn(warnings_of(found.findings), stacklevel=4)
    if frame is None:
        result = found.added.joined_to(bare)
        result.attrs = {**rows.attrs, **_notes(job, result, found)}
        return cast(Frame, result)
    return cast(Frame, like(chain, frame, None if rows is given else rows, found.added))


def _notes(job: ChainJob, result: pd.DataFrame, found: Run) -> dict[Hashable, list[str]]:
    """Those that the command prints of what was implied."""
    if job.command != Command.FIT and not job.implied_terms:
        return {}
    return {"notes": notes_on(job, result, found.findings) + notes_on_estimates(found.estimates)}
