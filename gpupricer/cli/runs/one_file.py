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
from gpupricer.chains.checks import check_keywords, misreadings_of
from gpupricer.chains.inputs.rows import ChainRows
from gpupricer.chains.job import ChainJob, Command, job_for
from gpupricer.chains.misreadings import misreadings
from gpupricer.chains.notes import hints_from_quotes, notes_on, notes_on_estimates
from gpupricer.chains.runs import Run, in_order, run
from gpupricer.chains.snapshots import day_keys
from gpupricer.chains.yields import yields_by_key
from gpupricer.cli.flags import GivenFlags, output_of
from gpupricer.cli.keywords import chain_keywords, files_of_pairs, reading_keywords
from gpupricer.cli.markets import is_folder, market_files, save_markets, say_doubts
from gpupricer.cli.pictures import check_picture, save_picture
from gpupricer.cli.pipes import piped
from gpupricer.cli.runs.fitted_markets import show_markets
from gpupricer.cli.runs.many_files import run_on_files
from gpupricer.cli.runs.summary import counts_inside, inside_counts, say_findings, say_inside
from gpupricer.cli.terminal import exit_if_strict, progress, say, say_misread, show_table, summarise
from gpupricer.files.reading import read
from gpupricer.files.reading.overrides import Overrides
from gpupricer.files.writing.delimited import delimited
from gpupricer.files.writing.files import WRITERS, check_destination, write_chain
from gpupricer.result import greek_names

_ROWS_SHOWN = 30
_FIRST_SLICE, _SECONDS_PER_SLICE = 1 << 13, 0.5


def run_on_chains(command: Command, files: list[str], flags: GivenFlags, shown: tuple[str, ...]) -> None:
    first, *others = files
    flags = {**flags, "output": output_of(flags)}
    is_many = others or os.path.isdir(first) or (glob.escape(first) != first and not os.path.exists(first))
    has_cluster = flags["workers"] or flags["scheduler"] or flags["memory_limit"]
    if is_many or has_cluster or (flags["output"] is not None and is_folder(flags["output"])):
        statuses = run_on_files(command, files, flags)
    else:
        statuses = _run_on_file(command, first, flags, shown)
    exit_if_strict(flags, statuses.keys() == {"ok"})


def _run_on_file(command: Command, file: str, flags: GivenFlags, shown: tuple[str, ...]) -> Counter[str]:
    options = chain_keywords(command, flags)
    output = flags["output"] and Path(flags["output"])
    picture, saved = flags.get("plot"), flags.get("save_market")
    inputs = [Path(file), *files_of_pairs(flags).values(), *market_files(flags)]
    if output:
        check_destination(output, tuple(WRITERS), inputs)
    if saved and not is_folder(saved):
        check_destination(Path(saved), (".json",), inputs)
        if output and output.resolve() == Path(saved).resolve():
            raise ValueError("--output and --save-market name the same file; choose another for one of them")
    if picture:
        check_picture(picture)
    chain = read(file, Overrides.of(**reading_keywords(flags)), misreadings)
    job = job_for(command, chain, options)
    check_keywords(job, chain)
    start = time.perf_counter()
    yields = yields_by_key(chain, job) if job.needs_yields else None
    is_shown = not output and sys.stdout.isatty()
    result, runs = _in_slices(job, chain, yields, keeps_markets=bool(saved) or is_shown)
    seconds = time.perf_counter() - start
    markets, reasons = in_order([each for one in runs for each in one.markets])
    if output:
        write_chain(result, output)
    elif is_shown and markets:
        show_markets(markets, len(result))
    elif is_shown:
        _show(result, (*shown, *greek_names(options["greeks"])))
    else:
        with piped():
            sys.stdout.buffer.writelines(delimited(result))

    misread, findings = (
        chain.attrs["warnings"] + misreadings_of(job, chain),
        [each for one in runs for each in one.findings],
    )
    is_market_shown = is_shown and bool(markets)
    notes = chain.attrs["assumptions"] + notes_on(job, result, findings, lists_forwards=not is_market_shown)
    if not is_market_shown:
        notes += notes_on_estimates([each for one in runs for each in one.estimates])
    if command != Command.FIT and not misread:  # or a hint would mend the wrong thing
        notes += hints_from_quotes(job, chain)
    for note in notes:
        say(f"note: {note}")
    say_doubts(job.markets)
    statuses = Counter({str(name): count for name, count in result["status"].value_counts().items()})
    failed = result[result["status"] != "ok"]
    summarise(statuses, seconds, {each.backend for each in runs}, dict(failed.groupby("status")["message"].first()))
    if counts_inside(job):
        say_inside(*inside_counts(result))
    if "read_error" in chain:
        errors = chain["read_error"].dropna()
        say(f"warning: {len(errors):,} with unreadable cells, listed in the column read_error; first, {errors.iloc[0]}")
    say_findings(findings)
    say_misread(misread)
    if output:
        say(f"wrote {output}")
    if saved:
        for reason in reasons:
            say(f"warning: there is no market for {reason}")
        save_markets(markets, saved)
    if picture:
        save_picture(plots.plot_smiles(result), picture)
    return statuses


def _in_slices(
    job: ChainJob, chain: pd.DataFrame, yields: pd.Series | None, *, keeps_markets: bool
) -> tuple[pd.DataFrame, list[Run]]:
    """A slice ends only where a day does, if the job needs whole ones."""
    keys = day_keys(ChainRows(job.sources, chain)) if job.needs_whole_days else np.arange(len(chain))
    order, done, size = np.argsort(keys, kind="stable"), 0, _FIRST_SLICE
    keys, chain = keys[order], chain.iloc[order] if job.needs_whole_days else chain
    parts, runs = [], []
    with progress(len(chain), "contracts") as advance:
        while done < len(chain):
            start, end = time.perf_counter(), keys.searchsorted(keys[min(done + size, len(keys)) - 1], "right")
            runs.append(run(job, rows := chain.iloc[done:end], yields, keeps_markets=keeps_markets))
            parts.append(runs[-1].added.joined_to(rows))
            done += len(rows)
            advance(len(rows))
            size *= 2 if time.perf_counter() - start < _SECONDS_PER_SLICE else 1
    result = pd.concat(parts)
    return result.iloc[np.argsort(order)] if job.needs_whole_days else result, runs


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
