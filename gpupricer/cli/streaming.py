"""Runs a chain command on many or large files, here or on a Dask cluster."""

import glob
import hashlib
import logging
import os
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from gpupricer.chains import ChainError
from gpupricer.chains.jobs import ChainJob
from gpupricer.chains.parts import Part, Stream, Tally, claim_folder, parts_of
from gpupricer.chains.reading import ReadOptions
from gpupricer.cli.flags import chain_keywords, reading_keywords
from gpupricer.cli.terminal import progress, say, summarise

_SECONDS_TO_CONNECT = 5


def run_on_files(job_type: type[ChainJob], flags: Mapping[str, Any]) -> Counter[str]:
    sources, folder = _sources(flags["files"]), _folder(flags)
    if any(folder in source.parents for source in sources):
        raise ChainError(f"{flags['output']} holds input files; choose another folder for the output")
    reader, options = ReadOptions.of(**reading_keywords(flags)), chain_keywords(flags)
    settings = {name: repr(value) for name, value in options.items() if name not in ("backend", "threads")}
    settings |= {name: repr(value) for name, value in reading_keywords(flags).items() if value not in (None, {})}
    settings["job"] = job_type.__name__.lower()
    has_cluster = bool(flags["workers"] or flags["scheduler"])
    stream = Stream(reader, job_type, ({"threads": 1} if has_cluster else {}) | options, folder)
    parts = parts_of(sources)
    first = next(stream.chains(parts[0]))
    job = stream.job_for(first, parts[0])  # wrong options fail here, before anything is started or written
    if flags["dividends"]:
        settings["dividends"] = hashlib.sha256(flags["dividends"].read_bytes()).hexdigest()

    with _cluster(flags) as client:
        claim_folder(folder, sources, settings)
        finished, start = sum((folder / part.name).exists() for part in parts), time.perf_counter()
        statuses: Counter[str] = Counter()
        backends: set[str] = set()
        with progress(len(parts), "parts") as advance:
            for tally in _make_all(stream, parts, job.implies_yield and finished < len(parts), client):
                statuses += tally.statuses
                backends |= tally.backends
                advance(1)
        seconds = time.perf_counter() - start
    for note in first.attrs["assumptions"]:
        say(f"note: {note}")
    summarise(statuses, seconds, backends or {"an earlier run"}, {})
    say(f"wrote {len(parts) - finished} of {len(parts)} parts in {flags['output']}")
    return statuses


def _sources(patterns: Sequence[str]) -> list[Path]:
    found: dict[Path, None] = {}
    for pattern in patterns:
        if os.path.isdir(pattern):
            pattern = os.path.join(glob.escape(pattern), "*.parquet")
        matches = (
            [pattern] if os.path.isfile(pattern) else sorted(glob.glob(os.path.expanduser(pattern), recursive=True))
        )
        if not (files := [Path(match).resolve() for match in matches if not os.path.isdir(match)]):
            raise ChainError(f"no file matches {pattern}; check the path")
        found |= dict.fromkeys(files)
    return list(found)


def _folder(flags: Mapping[str, Any]) -> Path:
    if flags["workers"] and flags["scheduler"]:
        raise ValueError("--workers starts a cluster and --scheduler uses one; give only one of them")
    if flags["memory_limit"] and not flags["workers"]:
        raise ValueError("--memory-limit is for the workers that --workers starts; give that too")
    if flags["output"] is None or not is_folder(flags["output"]) or flags.get("plot"):
        raise ValueError(
            "several files, or a cluster, need a folder for the parts and no --plot; give --output priced/"
        )
    return Path(flags["output"]).resolve()


def is_folder(output: str) -> bool:
    return output.endswith(("/", os.sep)) or os.path.isdir(output) or not Path(output).suffix


@contextmanager
def _cluster(flags: Mapping[str, Any]) -> Iterator[Any]:
    if not (flags["workers"] or flags["scheduler"]):
        yield None
        return
    try:
        import distributed
    except ImportError:
        raise ImportError('a cluster needs Dask; run `pip install ".[dask]"` in gpupricer\'s folder') from None
    with ExitStack() as stack:
        if flags["workers"]:
            cluster = distributed.LocalCluster(
                n_workers=flags["workers"], threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
                memory_limit=flags["memory_limit"] or "auto", silence_logs=logging.CRITICAL,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            )  # fmt: skip
            stack.enter_context(cluster)
        try:
            client = stack.enter_context(distributed.Client(flags["scheduler"] or cluster, timeout=_SECONDS_TO_CONNECT))
        except (OSError, ValueError, TimeoutError) as error:
            raise OSError(f"no Dask scheduler answers at {flags['scheduler']} ({error}); check the address") from None
        try:
            yield client
        except distributed.KilledWorker:
            remedy = "give them more memory, and run the same command to finish"
            raise RuntimeError(f"workers keep dying on one part; {remedy}") from None


def _make_all(stream: Stream, parts: list[Part], needs_yields: bool, client: Any) -> Iterator[Tally]:
    if client is None:
        yields = stream.yields(list(map(stream.candidates, parts))) if needs_yields else None
        yield from (stream.make(part, yields) for part in parts)
        return
    from distributed import as_completed

    yields = client.submit(stream.yields, client.map(stream.candidates, parts, pure=False)) if needs_yields else None
    yield from (future.result() for future in as_completed(client.map(stream.make, parts, yields=yields, pure=False)))
