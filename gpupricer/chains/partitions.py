"""A chain job on a Dask frame: one task for each partition, and nothing gathered on the client."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gpupricer.chains.checks import check_keywords
from gpupricer.chains.inputs.rows import ChainRows
from gpupricer.chains.inputs.term_sources import MissingTerms
from gpupricer.chains.job import ChainJob, Command, job_for
from gpupricer.chains.misreadings import warn_of
from gpupricer.chains.reading import read_in_place_of
from gpupricer.chains.runs import run
from gpupricer.chains.snapshots import day_keys
from gpupricer.chains.yields import candidates, yields_by_key
from gpupricer.errors import ChainError
from gpupricer.files.reading.column_names import meaning_on_either_side
from gpupricer.fitting.findings import warnings_of

if TYPE_CHECKING:
    import dask.dataframe as dd

    from gpupricer.market.market import ExpiryLike

# Columns for the way there and back: a row's day, its partition and place in that, and its label.
_DAY, _PLACE, _LABEL = "_gpupricer_day", "_gpupricer_place", "_gpupricer_label"
_PLACES = 1 << 40  # in each partition


def _job_on(command: Command, chain: "dd.DataFrame", options: Mapping[str, object]) -> tuple[ChainJob, "dd.DataFrame"]:
    """With the frame that it is for."""
    options = {**options, "threads": options.get("threads") or 1}  # Dask owns the cores
    try:
        job = job_for(command, chain._meta, options)
    except MissingTerms as lacking:
        chain = _read(chain, lacking)
        job = job_for(command, chain._meta, options)
    for name in job.sources.row_keywords:
        raise ChainError(f"{name} has a value for each row, which cannot follow partitions; make it a column")
    check_keywords(job, None, stacklevel=6)
    return job, chain


def term_structures_on_partitions(
    chain: "dd.DataFrame", options: Mapping[str, object], expiry: "ExpiryLike | None"
) -> "dd.DataFrame":
    from gpupricer.chains.term_structures import in_partition, no_rows

    job, chain = _job_on(Command.FIT, chain, options)
    days = _gathered(job, chain).drop(columns=[_DAY, _PLACE, _LABEL])
    # Dask would search a list of expiries for its own collections.
    return days.map_partitions(
        partial(in_partition, job=job, expiry=expiry), meta=no_rows(expiry), clear_divisions=True
    )


def on_partitions(command: Command, chain: "dd.DataFrame", options: Mapping[str, object]) -> "dd.DataFrame":
    job, chain = _job_on(command, chain, options)
    # The client needs the output's columns, but need not have the workers' backend.
    local = replace(job, options={**job.options, "backend": "numpy"})
    meta = _result(chain._meta, local)
    if job.needs_whole_days:
        return _by_days(job, chain, meta)
    if not job.needs_yields:
        return chain.map_partitions(_result, job, meta=meta)
    near = chain.map_partitions(candidates, job, meta=candidates(chain._meta, local)).shuffle("key")
    yields = near.map_partitions(yields_by_key, job, meta=yields_by_key(chain._meta, local), clear_divisions=True)
    # As one partition, the small table of yields goes whole to each task.
    return chain.map_partitions(_result, job, yields.repartition(npartitions=1), meta=meta)


def _result(rows: pd.DataFrame, job: ChainJob, yields: pd.Series | None = None) -> pd.DataFrame:
    found = run(job, rows, yields)
    for text in warnings_of(found.findings):
        warnings.warn(text, stacklevel=1)
    return found.added.joined_to(rows)


def _read(chain: "dd.DataFrame", lacking: MissingTerms) -> "dd.DataFrame":
    """A vendor's frame. Its cells show what its columns mean, so the first partition that has any is computed."""
    partitions = (partition.compute() for partition in chain.partitions) if _has_foreign_names(chain) else ()
    first = read_in_place_of(next(filter(len, partitions), chain._meta), lacking)
    warn_of(first.attrs["warnings"], stacklevel=6)
    meta = first[:0].assign(read_error=pd.Series(dtype="string"))
    return chain.map_partitions(_read_partition, lacking, meta, meta=meta, enforce_metadata=False)


def _has_foreign_names(chain: "dd.DataFrame") -> bool:
    return any(meaning_on_either_side(str(name)) not in (None, name) for name in chain.columns)


def _read_partition(rows: pd.DataFrame, lacking: MissingTerms, meta: pd.DataFrame) -> pd.DataFrame:
    if not len(rows):
        return meta
    found = read_in_place_of(rows, lacking).reindex(columns=meta.columns)
    return found.astype({"read_error": "string"}).astype(meta.dtypes, errors="ignore")


def _by_days(job: ChainJob, chain: "dd.DataFrame", meta: pd.DataFrame) -> "dd.DataFrame":
    """Gathers each underlying's day in one partition, and then sends every row back to its own."""
    gathered = _gathered(job, chain)
    found = gathered.map_partitions(
        _run_marked, job, meta=meta.assign(**{name: gathered._meta[name] for name in (_PLACE, _LABEL)})
    )
    back = found.set_index(_PLACE, divisions=[number * _PLACES for number in range(chain.npartitions + 1)])
    return back.map_partitions(_unmarked, meta.index.name, meta=meta, clear_divisions=True)


def _gathered(job: ChainJob, chain: "dd.DataFrame") -> "dd.DataFrame":
    marks = chain._meta.assign(**{_DAY: 0, _PLACE: 0, _LABEL: chain._meta.index})
    return chain.map_partitions(_marked, job, meta=marks).shuffle(_DAY)


def _marked(rows: pd.DataFrame, job: ChainJob, partition_info: Mapping[str, int] | None = None) -> pd.DataFrame:
    places = (partition_info["number"] if partition_info else 0) * _PLACES + np.arange(len(rows))
    return rows.assign(**{_DAY: day_keys(ChainRows(job.sources, rows)), _PLACE: places}).assign(**{_LABEL: rows.index})


def _run_marked(rows: pd.DataFrame, job: ChainJob) -> pd.DataFrame:
    rows = rows.sort_values(_PLACE, ignore_index=True)
    return pd.concat([_result(rows.drop(columns=[_DAY, _PLACE, _LABEL]), job), rows[[_PLACE, _LABEL]]], axis=1)


def _unmarked(rows: pd.DataFrame, index_name: str | None) -> pd.DataFrame:
    return rows.sort_index().set_index(_LABEL).rename_axis(index_name)
