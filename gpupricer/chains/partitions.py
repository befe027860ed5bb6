"""A chain job on a Dask frame: one task for each partition, and nothing gathered on the client."""

import copy
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from gpupricer.chains import ChainError
from gpupricer.chains.inputs.pairs import DatedPairs
from gpupricer.chains.inputs.term_sources import BySymbol
from gpupricer.chains.jobs import ChainJob
from gpupricer.model.terms import SCHEDULES

if TYPE_CHECKING:
    import dask.dataframe as dd


def on_partitions(job_type: type[ChainJob], chain: "dd.DataFrame", options: Mapping[str, object]) -> "dd.DataFrame":
    job = job_type(chain._meta, {**options, "threads": options.get("threads") or 1})  # Dask owns the cores
    for name, value in job.sources.values.items():
        if not isinstance(value, BySymbol | DatedPairs) and np.ndim(value) > (name in SCHEDULES):
            raise ChainError(f"{name} has a value for each row, which cannot follow partitions; make it a column")
    job.warn_of_unused(None)
    # The client needs the output's columns, but need not have the workers' backend.
    local = copy.copy(job)
    local.options = job.options | {"backend": "numpy"}
    meta = local.run(chain._meta)
    if not job.implies_yield:
        return chain.map_partitions(job.run, meta=meta)
    candidates = chain.map_partitions(job.candidates, meta=local.candidates(chain._meta)).shuffle("key")
    yields = candidates.map_partitions(job.yields, meta=local.yields(chain._meta), clear_divisions=True)
    # As one partition, the small table of yields goes whole to each task.
    return chain.map_partitions(job.run, yields.repartition(npartitions=1), meta=meta)
