"""Runs a chain command on many or large files, here or on a Dask cluster."""

import datetime as dt
import hashlib
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gpupricer.chains.checks import check_keywords
from gpupricer.chains.inputs.pairs import parse_pairs
from gpupricer.chains.inputs.rows import ChainRows
from gpupricer.chains.job import ChainJob, Command
from gpupricer.chains.notes import hints_from_quotes
from gpupricer.chains.streams import Stream, Tally, with_companions
from gpupricer.cli.flags import GivenFlags
from gpupricer.cli.keywords import METHOD_FIELDS, chain_keywords, files_of_pairs, keywords, reading_keywords
from gpupricer.cli.markets import is_folder, market_files, say_doubts
from gpupricer.cli.runs.cluster import check_cluster, cluster_client
from gpupricer.cli.runs.summary import counts_inside, inside_counts, say_findings, say_inside
from gpupricer.cli.terminal import progress, say, say_misread, summarise
from gpupricer.errors import ChainError
from gpupricer.files.reading.folders import files_in
from gpupricer.files.reading.overrides import Overrides
from gpupricer.files.writing.parts import UNFINISHED, Part, claim_folder, parts_of
from gpupricer.model.terms import PAID

if TYPE_CHECKING:
    from distributed import Client

_PLACEMENT = ("backend", "threads")


def run_on_files(command: Command, patterns: list[str], flags: GivenFlags) -> Counter[str]:
    sources = files_in(patterns, "*.parquet")
    folder = _folder(flags)
    if any(folder in source.parents for source in sources):
        raise ChainError(f"{flags['output']} holds input files; choose another folder for the output")
    overrides = Overrides.of(**reading_keywords(flags))
    options = chain_keywords(command, flags)
    # Once, and not for each batch on each worker.
    options |= {name: parse_pairs(name, path) for name, path in files_of_pairs(flags).items()}
    has_cluster = bool(flags["workers"] or flags["scheduler"])
    stream = Stream(overrides, command, ({"threads": 1} if has_cluster else {}) | options, folder)
    parts = parts_of(sources)
    first = next(stream.chains(parts[0]))
    job = stream.job_for(first, parts[0])  # wrong options fail here, before anything is started or written
    check_keywords(job, first if len(parts) == 1 or flags["exercise"] else None)

    with cluster_client(flags) as client:
        finished = sum((folder / part.name).exists() for part in parts)
        accepts_format_1 = finished == len(parts) or _is_as_in_format_1(job, first)
        claim_folder(folder, sources, _settings(command, flags), accepts_format_1=accepts_format_1)
        start, total = time.perf_counter(), Tally(assumptions=[*first.attrs["assumptions"], *job.assumptions])
        with progress(len(parts), "parts") as advance:
            for tally in _make_all(stream, parts, job if finished < len(parts) else None, client):
                total.add(tally)
                advance(1)
        (folder / UNFINISHED).unlink(missing_ok=True)
        seconds = time.perf_counter() - start
    hints = [] if total.misreadings or command == Command.FIT else hints_from_quotes(job, first)
    for note in [*total.assumptions, *hints]:
        say(f"note: {note}")
    say_doubts(job.markets)
    summarise(total.statuses, seconds, total.backends or {"an earlier run"}, {})
    if counts_inside(job):
        columns = ["bid", "ask", "price", "fitted_volatility"]
        say_inside(*np.sum([inside_counts(pd.read_parquet(folder / part.name, columns=columns)) for part in parts], 0))
    say_findings(sorted(total.findings, key=lambda finding: finding.name))
    say_misread(sorted(set(total.misreadings)))
    say(f"wrote {len(parts) - finished} of {len(parts)} parts in {flags['output']}")
    return total.statuses


def _settings(command: Command, flags: GivenFlags) -> dict[str, object]:
    """The flags that affect results, as plain values. They are stored, so a later version must make the same ones."""
    given = reading_keywords(flags) | keywords(flags)
    given |= {name: flags[name] for name in ("method", *METHOD_FIELDS)} | {"command": str(command)}
    given |= {name: hashlib.sha256(path.read_bytes()).hexdigest() for name, path in files_of_pairs(flags).items()}
    given["market"] = [hashlib.sha256(path.read_bytes()).hexdigest() for path in market_files(flags)] or None
    return {name: value for name, value in given.items() if value not in (None, {}) and name not in _PLACEMENT}


def _folder(flags: GivenFlags) -> Path:
    check_cluster(flags)
    if flags["output"] is None or not is_folder(flags["output"]) or flags.get("plot"):
        raise ValueError(
            "several files, or a cluster, need a folder for the parts and no --plot; give --output priced/"
        )
    if flags.get("save_market"):
        raise ValueError("--save-market is for one chain file, with no cluster or folder of parts; fit each by itself")
    return Path(flags["output"]).resolve()


def _is_as_in_format_1(job: ChainJob, chain: pd.DataFrame) -> bool:
    """Whether it gives the columns and the numbers that it did then. Fits, implied spots and ex-dates have changed."""
    rows = ChainRows(job.sources, chain)
    lists = [entries for name in PAID if job.sources.has(name) for entries in rows.lists_of(name).values]
    return not job.needs_whole_days and not any(isinstance(when, dt.datetime) for each in lists for when, _ in each)


def _make_all(stream: Stream, parts: list[Part], job: ChainJob | None, client: "Client | None") -> Iterator[Tally]:
    """Without a job all the parts are there already, and are only counted."""
    if job and job.needs_whole_days:
        keys = client.gather(client.map(stream.day_keys, parts, pure=False)) if client else map(stream.day_keys, parts)
        parts = with_companions(parts, keys)
    needs_yields = job is not None and job.needs_yields
    if client is None:
        yields = stream.yields(list(map(stream.candidates, parts))) if needs_yields else None
        yield from (stream.make(part, yields) for part in parts)
        return
    from distributed import as_completed

    yields = client.submit(stream.yields, client.map(stream.candidates, parts, pure=False)) if needs_yields else None
    yield from (future.result() for future in as_completed(client.map(stream.make, parts, yields=yields, pure=False)))
