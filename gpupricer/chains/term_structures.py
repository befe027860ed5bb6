"""The term structures of many underlyings and days: of a frame, of a Dask frame, or of files."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from gpupricer.backends import usable_cores
from gpupricer.chains.inputs.rows import ChainRows
from gpupricer.chains.job import ChainJob, Command
from gpupricer.chains.runs import in_order, run
from gpupricer.chains.snapshots import day_keys
from gpupricer.chains.streams import Stream, with_companions
from gpupricer.errors import MISREAD, ChainError
from gpupricer.files.reading.overrides import Overrides
from gpupricer.files.writing.parts import Part, parts_of
from gpupricer.fitting.findings import Finding, warnings_of
from gpupricer.market.market import ExpiryLike, Market
from gpupricer.market.term_structure import COLUMNS

# Gives a function's results for some parts, in their order: here, on threads, or on a cluster.
Mapper: TypeAlias = Callable[[Callable[[Part], Any], Sequence[Part]], Iterable[Any]]
ANY_NAME = "[!_]*"  # of a chain in a folder. One that starts with an underscore is a manifest or a mark.


class TermStructures(NamedTuple):
    rows: pd.DataFrame
    findings: Sequence[Finding] = ()
    faults: Sequence[str] = ()  # files that are misread or unreadable, and snapshots that have nothing to fit
    assumptions: Sequence[str] = ()  # the commonest first

    @property
    def warnings(self) -> list[str]:
        return [*warnings_of(self.findings), *self.faults]


def no_rows(expiry: ExpiryLike | None) -> pd.DataFrame:
    """With the columns and their types."""
    columns = {"symbol": pd.Series([""]).dtype, "as_of": "datetime64[us]", "expiration": "datetime64[us]"}
    columns |= dict.fromkeys(COLUMNS, "float64") | {"quotes": "int64", "inside": "float64"}
    listed = () if expiry is None else ("expiration", "quotes", "inside")
    return pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in columns.items() if name not in listed})


def term_structures_of(chain: pd.DataFrame, job: ChainJob, expiry: ExpiryLike | None) -> TermStructures:
    """The chain has whole days. A time is on its exchange's own clock, so that any markets share a column."""
    if not len(chain):
        return TermStructures(no_rows(expiry))
    found = run(job, chain, keeps_markets=True)
    markets, reasons = in_order(found.markets)
    frames = [_rows_of(market, expiry) for market in markets]
    faults = [f"there is no market for {reason}" for reason in reasons]
    return TermStructures(_in_order(frames, expiry), found.findings, faults)


def _rows_of(market: Market, expiry: ExpiryLike | None) -> pd.DataFrame:
    state = market._state
    if expiry is not None:  # of a history, each day has only the dates that are still to come
        years = np.ravel(state.years_to(expiry))
        is_date = [not isinstance(each, int | float) for each in np.ravel(np.asarray(expiry, dtype=object))]
        expiry = years[(years > 0) | ~np.array(is_date, dtype=bool)]
    return market.term_structure(expiry).assign(symbol=state.symbol or "", as_of=state.carry.as_of)


def _in_order(frames: Sequence[pd.DataFrame], expiry: ExpiryLike | None) -> pd.DataFrame:
    empty = no_rows(expiry)
    frames = [frame[empty.columns].astype(empty.dtypes) for frame in frames if len(frame)]
    return pd.concat(frames or [empty]).sort_values(["symbol", "as_of"], kind="stable", ignore_index=True)


def in_partition(chain: pd.DataFrame, job: ChainJob, expiry: ExpiryLike | None) -> pd.DataFrame:
    found = term_structures_of(chain, job, expiry)
    for text in found.warnings:
        warnings.warn(text, stacklevel=1)
    return found.rows


@dataclass(frozen=True)
class _PartReader:
    """What a worker needs for any part. Each day of an underlying is fitted with the first part that has some of it."""

    stream: Stream
    expiry: ExpiryLike | None

    def day_keys(self, part: Part) -> set[int] | str:
        """Or why the part cannot be used."""
        try:
            return self.stream.day_keys(part)
        except ChainError as error:
            return str(error)

    def term_structures(self, part: Part) -> TermStructures:
        chain = self.stream.whole(part)
        job, rows = self.stream.job_for(chain, part), self.stream.with_companions(chain, part)
        earlier = [other for other in part.companions or () if other.name < part.name]
        if taken := [key for other in earlier for key in self.stream.day_keys(other)]:
            rows = rows[~np.isin(day_keys(ChainRows(job.sources, rows)), taken)]
        found = term_structures_of(rows, job, self.expiry)
        doubts = [f"{MISREAD}: {part.source.name}: {each}" for each in chain.attrs["warnings"]]
        return found._replace(faults=[*doubts, *found.faults], assumptions=chain.attrs["assumptions"])


def in_files(
    sources: Sequence[Path],
    overrides: Overrides,
    options: Mapping[str, Any],
    expiry: ExpiryLike | None,
    mapper: Mapper | None = None,
    advance: Callable[[int], None] = lambda _: None,
) -> TermStructures:
    """A file that cannot be used is named among the faults, so that one of a year's files does not stop the rest."""
    threads = min(options.get("threads") or usable_cores(), len(sources))
    options = {**options, "greeks": False} | ({"threads": 1} if mapper or threads > 1 else {})
    files, parts = _PartReader(Stream(overrides, Command.FIT, options, Path()), expiry), parts_of(sources)
    with ThreadPoolExecutor(threads, thread_name_prefix="gpupricer") as pool:
        mapper = mapper or pool.map
        keys = dict(zip(parts, mapper(files.day_keys, parts), strict=True))
        faults = [each for each in keys.values() if isinstance(each, str)]
        if len(faults) == len(parts):
            raise ChainError(faults[0])
        usable = {part: each for part, each in keys.items() if not isinstance(each, str)}
        parts, found = with_companions(list(usable), usable.values()), []
        for part, each in zip(parts, mapper(files.term_structures, parts), strict=True):
            found.append(each)
            advance(not part.rows_before)
    return TermStructures(
        rows=_in_order([each.rows for each in found], expiry),
        findings=[finding for each in found for finding in each.findings],
        faults=[f"left out {fault}" for fault in faults] + [fault for each in found for fault in each.faults],
        assumptions=[text for text, _ in Counter(text for each in found for text in each.assumptions).most_common()],
    )
