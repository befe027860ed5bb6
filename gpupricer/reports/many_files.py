"""A command on many or large files, here or on a Dask cluster."""

import datetime as dt
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gpupricer.chains.checks import check_keywords
from gpupricer.chains.inputs.pairs import parse_pairs
from gpupricer.chains.inputs.rows import ChainRows
from gpupricer.chains.job import ChainJob, Command
from gpupricer.chains.notes import hints_from_quotes
from gpupricer.chains.streams import Stream, Tally, with_companions
from gpupricer.chains.term_structures import ANY_NAME, TermStructures, in_files
from gpupricer.files.reading.folders import files_in
from gpupricer.files.reading.overrides import Overrides
from gpupricer.files.writing.parts import UNFINISHED, Part, claim_folder, parts_of
from gpupricer.fitting.findings import warnings_of
from gpupricer.model.terms import PAID, PAIRS
from gpupricer.reports.markets import doubts_of
from gpupricer.reports.report import INSIDE_COLUMNS, Progress, RunReport, counts_inside, inside_counts

if TYPE_CHECKING:
    from distributed import Client


class FolderRun:
    """Writes a part of results for each part of the sources. Wrong options fail here, before any work starts."""

    def __init__(
        self, command: str, sources: list[Path], overrides: Overrides, options: Mapping[str, Any], folder: Path
    ) -> None:
        self._sources, self._folder = sources, folder
        self._stream = Stream(overrides, Command(command), _with_lists_read(options), folder)
        self.parts = parts_of(sources)
        self._first = next(self._stream.chains(self.parts[0]))
        self._job = self._stream.job_for(self._first, self.parts[0])
        is_exercise_known = len(self.parts) == 1 or "exercise" in overrides.given
        check_keywords(self._job, self._first if is_exercise_known else None)

    def finished_parts(self) -> int:
        return sum((self._folder / part.name).exists() for part in self.parts)

    def run(self, settings: dict[str, object], client: "Client | None", progress: Progress) -> RunReport:
        """`settings` are stored in the folder, so that parts from other ones are never mixed in."""
        job, first, parts = self._job, self._first, self.parts
        is_finished = self.finished_parts() == len(parts)
        accepts_format_1 = is_finished or _is_as_in_format_1(job, first)
        claim_folder(self._folder, self._sources, settings, accepts_format_1=accepts_format_1)
        start = time.perf_counter()
        total = Tally(assumptions=[*first.attrs["assumptions"], *job.assumptions])
        with progress(len(parts), "parts") as advance:
            for tally in _make_all(self._stream, parts, None if is_finished else job, client):
                total.add(tally)
                advance(1)
        (self._folder / UNFINISHED).unlink(missing_ok=True)
        seconds = time.perf_counter() - start
        hints = [] if total.misreadings or job.command == Command.FIT else hints_from_quotes(job, first)
        return RunReport(
            notes=[*total.assumptions, *hints, *doubts_of(job.markets)],
            statuses=total.statuses,
            first_messages={},
            seconds=seconds,
            backends=total.backends or {"an earlier run"},
            inside=self._inside() if counts_inside(job) else (0, 0),
            warnings=list(warnings_of(sorted(total.findings, key=lambda finding: finding.name))),
            misreadings=sorted(set(total.misreadings)),
        )

    def _inside(self) -> tuple[int, int]:
        results = (pd.read_parquet(self._folder / part.name, columns=INSIDE_COLUMNS) for part in self.parts)
        inside, quoted = np.sum([inside_counts(each) for each in results], axis=0).tolist()
        return inside, quoted


def chain_files(patterns: list[str]) -> list[Path]:
    """A folder stands for all the files in it that may be chains."""
    return files_in(patterns, ANY_NAME)


def term_structures_in(
    sources: Sequence[Path],
    overrides: Overrides,
    options: Mapping[str, Any],
    tenors: list[str] | None,
    client: "Client | None",
    advance: Callable[[int], None],
) -> TermStructures:
    def on_cluster(function: Any, parts: Any) -> Any:
        assert client is not None
        return (future.result() for future in client.map(function, parts, pure=False))

    return in_files(sources, overrides, _with_lists_read(options), tenors, on_cluster if client else None, advance)


def _with_lists_read(options: Mapping[str, Any]) -> dict[str, Any]:
    """A file of dividends or events is read once, and not for each batch on each worker."""
    files = {name: path for name in PAIRS if isinstance(path := options.get(name), Path)}
    return {**options, **{name: parse_pairs(name, path) for name, path in files.items()}}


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
