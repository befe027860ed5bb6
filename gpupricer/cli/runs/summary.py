"""What a run's summary says of a fit."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from gpupricer.chains.job import ChainJob, Command
from gpupricer.cli.terminal import say
from gpupricer.fitting.findings import Finding, warnings_of
from gpupricer.market.terms import as_floats


def counts_inside(job: ChainJob) -> bool:
    return job.command == Command.FIT and job.quote.names == ("bid", "ask")


def inside_counts(fitted: pd.DataFrame) -> tuple[int, int]:
    """How many of the fitted prices are inside a quote with two sides, and how many have one."""
    bid, ask, price = (as_floats(fitted[name], len(fitted)) for name in ("bid", "ask", "price"))
    is_quoted = (bid > 0) & (ask >= bid) & fitted["fitted_volatility"].notna().to_numpy()
    return int((is_quoted & (price >= bid) & (price <= ask)).sum()), int(is_quoted.sum())


def say_inside(inside: int, quoted: int) -> None:
    if quoted:
        share = np.floor(1000 * inside / quoted) / 1000  # so that only all is 100%
        say(f"{share:.1%} of {quoted:,} two-sided quotes have the price inside the spread")


def say_findings(findings: Iterable[Finding]) -> None:
    for warning in warnings_of(findings):
        say(f"warning: {warning}")
