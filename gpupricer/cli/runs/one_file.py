"""Runs a chain command on one file: reads, computes with a progress bar, writes, and sums up."""

import glob
import os
import sys
from collections import Counter
from pathlib import Path

import pandas as pd

from gpupricer import plots
from gpupricer.cli.flags import GivenFlags, output_of
from gpupricer.cli.keywords import chain_keywords, files_of_pairs, reading_keywords
from gpupricer.cli.markets import is_folder, market_files, save_markets
from gpupricer.cli.pictures import check_picture, save_picture
from gpupricer.cli.pipes import piped
from gpupricer.cli.runs.fitted_markets import show_markets
from gpupricer.cli.runs.many_files import run_on_files
from gpupricer.cli.runs.summary import say_report
from gpupricer.cli.terminal import exit_if_strict, progress, say, show_table
from gpupricer.files.reading.overrides import Overrides
from gpupricer.files.writing.delimited import delimited
from gpupricer.files.writing.files import WRITERS, check_destination, write_chain
from gpupricer.reports.one_file import on_file
from gpupricer.result import greek_names

_ROWS_SHOWN = 30


def run_on_chains(command: str, files: list[str], flags: GivenFlags, shown: tuple[str, ...]) -> None:
    first, *others = files
    flags = {**flags, "output": output_of(flags)}
    is_many = others or os.path.isdir(first) or (glob.escape(first) != first and not os.path.exists(first))
    has_cluster = flags["workers"] or flags["scheduler"] or flags["memory_limit"]
    if is_many or has_cluster or (flags["output"] is not None and is_folder(flags["output"])):
        statuses = run_on_files(command, files, flags)
    else:
        statuses = _run_on_file(command, first, flags, shown)
    exit_if_strict(flags, statuses.keys() == {"ok"})


def _run_on_file(command: str, file: str, flags: GivenFlags, shown: tuple[str, ...]) -> Counter[str]:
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
    is_shown = not output and sys.stdout.isatty()
    overrides = Overrides.of(**reading_keywords(flags))
    result, markets, reasons, report = on_file(
        command, file, overrides, options, progress, keeps_markets=bool(saved), shows_markets=is_shown
    )
    if output:
        write_chain(result, output)
    elif is_shown and markets:
        show_markets(markets, len(result))
    elif is_shown:
        _show(result, (*shown, *greek_names(options["greeks"])))
    else:
        with piped():
            sys.stdout.buffer.writelines(delimited(result))
    say_report(report)
    if output:
        say(f"wrote {output}")
    if saved:
        for reason in reasons:
            say(f"warning: there is no market for {reason}")
        save_markets(markets, saved)
    if picture:
        save_picture(plots.plot_smiles(result), picture)
    return report.statuses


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
