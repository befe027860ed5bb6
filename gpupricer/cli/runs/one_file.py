"""Runs a chain command on one file: reads, computes with a progress bar, writes, and sums up."""

import glob
import os
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from gpupricer import plots
from gpupricer.chains.jobs import ChainJob
from gpupricer.chains.misreadings import misreadings
from gpupricer.cli.flags import Flags, output_of
from gpupricer.cli.keywords import chain_keywords, files_of_pairs, reading_keywords
from gpupricer.cli.pictures import check_picture, save_picture
from gpupricer.cli.pipes import piped
from gpupricer.cli.runs.findings import counts_inside, doubts, findings, inside_counts, say_inside
from gpupricer.cli.runs.many_files import is_folder, run_on_files
from gpupricer.cli.terminal import exit_if_strict, progress, say, say_misread, show_table, summarise
from gpupricer.files.reading import read
from gpupricer.files.reading.overrides import Overrides
from gpupricer.files.writing.delimited import delimited
from gpupricer.files.writing.files import WRITERS, check_destination, write_chain
from gpupricer.result import greek_names

_ROWS_SHOWN = 30
_FIRST_SLICE, _SECONDS_PER_SLICE = 1 << 13, 0.5


def run_on_chains(job_type: type[ChainJob], files: list[str], flags: Flags, shown: tuple[str, ...]) -> None:
    first, *others = files
    flags = {**flags, "output": output_of(flags)}
    is_many = others or os.path.isdir(first) or (glob.escape(first) != first and not os.path.exists(first))
    has_cluster = flags["workers"] or flags["scheduler"] or flags["memory_limit"]
    if is_many or has_cluster or (flags["output"] is not None and is_folder(flags["output"])):
        statuses = run_on_files(job_type, files, flags)
    else:
        statuses = _run_on_file(job_type, first, flags, shown)
    exit_if_strict(flags, statuses.keys() == {"ok"})


def _run_on_file(job_type: type[ChainJob], file: str, flags: Flags, shown: tuple[str, ...]) -> Counter[str]:
    options = chain_keywords(flags)
    output = flags["output"] and Path(flags["output"])
    picture = flags.get("plot")
    if output:
        check_destination(output, tuple(WRITERS), [Path(file), *files_of_pairs(flags).values()])
    if picture:
        check_picture(picture)
    chain = read(file, Overrides.of(**reading_keywords(flags)), misreadings)
    job = job_type(chain, options)
    job.warn_of_unused(chain)
    start = time.perf_counter()
    yields = job.yields(chain) if job.needs_yields else None
    result = _in_slices(job, chain, yields)
    seconds = time.perf_counter() - start
    if output:
        write_chain(result, output)
    elif sys.stdout.isatty():
        _show(result, (*shown, *greek_names(options["greeks"])))
    else:
        with piped():
            sys.stdout.buffer.writelines(delimited(result))

    misread = chain.attrs["warnings"] + job.misreadings(chain)
    advice = [] if misread else doubts(job, chain, yields)  # which would mend the wrong thing
    for note in [*chain.attrs["assumptions"], *job.assumptions, *findings(job, result), *advice]:
        say(f"note: {note}")
    statuses = Counter({str(name): count for name, count in result["status"].value_counts().items()})
    failed = result[result["status"] != "ok"]
    summarise(statuses, seconds, job.backends, dict(failed.groupby("status")["message"].first()))
    if counts_inside(job):
        say_inside(*inside_counts(result))
    if "read_error" in chain:
        errors = chain["read_error"].dropna()
        say(f"warning: {len(errors):,} with unreadable cells, listed in the column read_error; first, {errors.iloc[0]}")
    say_misread(misread)
    if output:
        say(f"wrote {output}")
    if picture:
        save_picture(plots.plot_smiles(result), picture)
    return statuses


def _in_slices(job: ChainJob, chain: pd.DataFrame, yields: pd.Series | None) -> pd.DataFrame:
    """A slice ends only where a day does, if the job needs whole ones."""
    keys = job.day_keys(chain) if job.needs_whole_days else np.arange(len(chain))
    order, parts, done, size = np.argsort(keys, kind="stable"), [], 0, _FIRST_SLICE
    keys, chain = keys[order], chain.iloc[order] if job.needs_whole_days else chain
    with progress(len(chain), "contracts") as advance:
        while done < len(chain):
            start, end = time.perf_counter(), keys.searchsorted(keys[min(done + size, len(keys)) - 1], "right")
            parts.append(job.run(chain.iloc[done:end], yields))
            done += len(parts[-1])
            advance(len(parts[-1]))
            size *= 2 if time.perf_counter() - start < _SECONDS_PER_SLICE else 1
    result = pd.concat(parts)
    return result.iloc[np.argsort(order)] if job.needs_whole_days else result


def _show(result: pd.DataFrame, shown: tuple[str, ...]) -> None:
    """The columns that matter, and of a long chain rows spread evenly over it."""
    when = "expiration" if "expiration" in result else "expiry"
    several = ["symbol"] if "symbol" in result and result["symbol"].nunique() > 1 else []
    names = [name for name in (*several, "kind", when, "strike", *shown, "status") if name in result]
    rows = result[names].iloc[:: -(-len(result) // _ROWS_SHOWN) | 1].astype(object)
    header = ["iv" if name.endswith("_volatility") else name for name in names]
    spare = (*greek_names("all"), *["status"] * bool((rows["status"] == "ok").all()))
    left_out = [name for name in show_table(header, rows.to_numpy().tolist(), spare=spare) if name != "status"]
    if len(rows) < len(result) or left_out:
        lacking = f", with no room for {', '.join(left_out)}" * bool(left_out)
        say(f"{len(rows)} of {len(result):,} rows shown{lacking}; --output FILE or a pipe gets all rows and columns")
