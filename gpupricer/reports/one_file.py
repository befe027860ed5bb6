"""A command on one chain file, in slices so that its progress can be shown."""

import time
from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from gpupricer.chains.checks import check_keywords, misreadings_of
from gpupricer.chains.inputs.rows import ChainRows
from gpupricer.chains.job import ChainJob, Command, job_for
from gpupricer.chains.misreadings import misreadings
from gpupricer.chains.notes import hints_from_quotes, notes_on, notes_on_estimates
from gpupricer.chains.runs import Run, in_order, run
from gpupricer.chains.snapshots import day_keys
from gpupricer.chains.yields import yields_by_key
from gpupricer.files.reading import read
from gpupricer.files.reading.overrides import Overrides
from gpupricer.fitting.findings import warnings_of
from gpupricer.reports.markets import doubts_of
from gpupricer.reports.report import Progress, RunReport, counts_inside, inside_counts

if TYPE_CHECKING:
    from gpupricer.market.market import Market

_FIRST_SLICE, _SECONDS_PER_SLICE = 1 << 13, 0.5


class FileResult(NamedTuple):
    rows: pd.DataFrame
    markets: list["Market"]
    without_market: list[str]  # the snapshots that have none, each with its reason
    report: RunReport


def on_file(
    command: str,
    file: str,
    overrides: Overrides,
    options: Mapping[str, Any],
    progress: Progress,
    *,
    keeps_markets: bool,
    shows_markets: bool,
) -> FileResult:
    """If the caller `shows_markets`, the notes leave out what those show."""
    chain = read(file, overrides, misreadings)
    job = job_for(Command(command), chain, options)
    check_keywords(job, chain)
    start = time.perf_counter()
    rows, runs = _in_slices(job, chain, progress, keeps_markets=keeps_markets or shows_markets)
    seconds = time.perf_counter() - start
    markets, without_market = in_order([each for one in runs for each in one.markets])

    misread = chain.attrs["warnings"] + misreadings_of(job, chain)
    findings = [each for one in runs for each in one.findings]
    is_market_shown = shows_markets and bool(markets)
    notes = chain.attrs["assumptions"] + notes_on(job, rows, findings, lists_forwards=not is_market_shown)
    if not is_market_shown:
        notes += notes_on_estimates([each for one in runs for each in one.estimates])
    if job.command != Command.FIT and not misread:  # or a hint would mend the wrong thing
        notes += hints_from_quotes(job, chain)
    failed = rows[rows["status"] != "ok"]
    report = RunReport(
        notes=notes + doubts_of(job.markets),
        statuses=Counter({str(name): count for name, count in rows["status"].value_counts().items()}),
        first_messages=dict(failed.groupby("status")["message"].first()),
        seconds=seconds,
        backends={each.backend for each in runs},
        inside=inside_counts(rows) if counts_inside(job) else (0, 0),
        warnings=[*_of_unreadable_cells(chain), *warnings_of(findings)],
        misreadings=misread,
    )
    return FileResult(rows, markets, without_market, report)


def _of_unreadable_cells(chain: pd.DataFrame) -> list[str]:
    if "read_error" not in chain:
        return []
    errors = chain["read_error"].dropna()
    return [f"{len(errors):,} with unreadable cells, listed in the column read_error; first, {errors.iloc[0]}"]


def _in_slices(
    job: ChainJob, chain: pd.DataFrame, progress: Progress, *, keeps_markets: bool
) -> tuple[pd.DataFrame, list[Run]]:
    """A slice ends only where a day does, if the job needs whole ones."""
    yields = yields_by_key(chain, job) if job.needs_yields else None
    keys = day_keys(ChainRows(job.sources, chain)) if job.needs_whole_days else np.arange(len(chain))
    order = np.argsort(keys, kind="stable")
    keys, chain = keys[order], chain.iloc[order] if job.needs_whole_days else chain
    parts, runs = [], []
    done, size = 0, _FIRST_SLICE
    with progress(len(chain), "contracts") as advance:
        while done < len(chain):
            start = time.perf_counter()
            last_key = keys[min(done + size, len(keys)) - 1]
            rows = chain.iloc[done : keys.searchsorted(last_key, "right")]
            runs.append(run(job, rows, yields, keeps_markets=keeps_markets))
            parts.append(runs[-1].added.joined_to(rows))
            done += len(rows)
            advance(len(rows))
            size *= 2 if time.perf_counter() - start < _SECONDS_PER_SLICE else 1
    result = pd.concat(parts)
    return result.iloc[np.argsort(order)] if job.needs_whole_days else result, runs
