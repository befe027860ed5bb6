"""A chain job on a Dask frame: one task for each partition, and nothing gathered on the client."""

import copy
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gpupricer.chains.inputs.by_symbol import BySymbol
from gpupricer.chains.inputs.pairs import ForAll
from gpupricer.chains.inputs.term_sources import MissingTerms
from gpupricer.chains.jobs import ChainJob
from gpupricer.chains.misreadings import warn_of
from gpupricer.chains.reading import read_in_place_of
from gpupricer.errors import ChainError
from gpupricer.files.reading.column_names import meaning_on_either_side
from gpupricer.model.terms import SCHEDULES

if TYPE_CHECKING:
    import dask.dataframe as dd

# Columns for the way there and back: a row's day, its partition and place in that, and its label.
_DAY, _PLACE, _LABEL = "_gpupricer_day", "_gpupricer_place", "_gpupricer_label"
_PLACES = 1 << 40  # in each partition


def on_partitions(job_type: type[ChainJob], chain: "dd.DataFrame", options: Mapping[str, object]) -> "dd.DataFrame":
    options = {**options, "threads": options.get("threads") or 1}  # Dask owns the cores
    try:
        job = job_type(chain._meta, options)
    except MissingTerms as lacking:
        chain = _read(chain, lacking)
        job = job_type(chain._meta, options)
    for name, value in job.sources.values.items():
        if not isinstance(value, BySymbol | ForAll) and np.ndim(value) > (name in SCHEDULES):
            raise ChainError(f"{name} has a value for each row, which cannot follow partitions; make it a column")
    job.warn_of_unused(None)
    # The client needs the output's columns, but need not have the workers' backend.
    local = copy.copy(job)
    local.options = job.options | {"backend": "numpy"}
    meta = local.run(chain._meta)
    if job.needs_whole_days:
        return _by_days(job, chain, meta)
    if not job.needs_yields:
        return chain.map_partitions(job.run, meta=meta)
    candidates = chain.map_partitions(job.candidates, meta=local.candidates(chain._meta)).shuffle("key")
    yields = candidates.map_partitions(job.yields, meta=local.yields(chain._meta), clear_divisions=True)
    # As one partition, the small table of yields goes whole to each task.
    return chain.map_partitions(job.run, yields.repartition(npartitions=1), meta=meta)


def _read(chain: "dd.DataFrame", lacking: MissingTerms) -> "dd.DataFrame":
    """A vendor's frame. Its cells show what its columns mean, so the first partition that has any is computed."""
    partitions = (partition.compute() for partition in chain.partitions) if _has_foreign_names(chain) else ()
    first = read_in_place_of(next(filter(len, partitions), chain._meta), lacking)
    warn_of(first.attrs["warnings"], stacklevel=5)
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
    marks = chain._meta.assign(**{_DAY: 0, _PLACE: 0, _LABEL: chain._meta.index})
    gathered = chain.map_partitions(_marked, job, meta=marks).shuffle(_DAY)
    found = gathered.map_partitions(
        _run_marked, job, meta=meta.assign(**{name: marks[name] for name in (_PLACE, _LABEL)})
    )
    back = found.set_index(_PLACE, divisions=[number * _PLACES for number in range(chain.npartitions + 1)])
    return back.map_partitions(_unmarked, meta.index.name, meta=meta, clear_divisions=True)


def _marked(rows: pd.DataFrame, job: ChainJob, partition_info: Mapping[str, int] | None = None) -> pd.DataFrame:
    places = (partition_info["number"] if partition_info else 0) * _PLACES + np.arange(len(rows))
    return rows.assign(**{_DAY: job.day_keys(rows), _PLACE: places}).assign(**{_LABEL: rows.index})


def _run_marked(rows: pd.DataFrame, job: ChainJob) -> pd.DataFrame:
    rows = rows.sort_values(_PLACE, ignore_index=True)
    return pd.concat([job.run(rows.drop(columns=[_DAY, _PLACE, _LABEL])), rows[[_PLACE, _LABEL]]], axis=1)


def _unmarked(rows: pd.DataFrame, index_name: str | None) -> pd.DataFrame:
    return rows.sort_index().set_index(_LABEL).rename_axis(index_name)
