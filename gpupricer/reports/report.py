"""What there is to say of a run on chains."""

from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import NamedTuple, TypeAlias

import pandas as pd

from gpupricer.chains.job import ChainJob, Command
from gpupricer.market.terms import as_floats

# Given a total and its unit, it opens a progress bar, and gives the function that advances it.
Progress: TypeAlias = Callable[[int, str], AbstractContextManager[Callable[[int], object]]]
INSIDE_COLUMNS = ["bid", "ask", "price", "fitted_volatility"]


class RunReport(NamedTuple):
    notes: list[str]
    statuses: Counter[str]
    first_messages: dict[str, str]  # of each status but "ok", where they are at hand
    seconds: float
    backends: set[str]
    inside: tuple[int, int]  # how many fitted prices are inside a quote with two sides, and how many have one
    warnings: list[str]
    misreadings: list[str]


def counts_inside(job: ChainJob) -> bool:
    return job.command == Command.FIT and job.quote.names == ("bid", "ask")


def inside_counts(fitted: pd.DataFrame) -> tuple[int, int]:
    bid, ask, price = (as_floats(fitted[name], len(fitted)) for name in ("bid", "ask", "price"))
    is_quoted = (bid > 0) & (ask >= bid) & fitted["fitted_volatility"].notna().to_numpy()
    return int((is_quoted & (price >= bid) & (price <= ask)).sum()), int(is_quoted.sum())
