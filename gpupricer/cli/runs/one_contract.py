"""Runs a command on one contract that the flags describe."""

import csv
import sys
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from gpupricer.cli.flags import GivenFlags, output_of
from gpupricer.cli.keywords import keywords
from gpupricer.cli.markets import loaded_markets, market_files
from gpupricer.cli.terminal import exit_if_strict, say, show_table, summarise
from gpupricer.files.writing.files import WRITERS, check_destination, write_chain
from gpupricer.reports.markets import doubts_of
from gpupricer.reports.one_contract import ContractReport, on_market, on_own_terms
from gpupricer.result import ImpliedResult, Result, greek_names
from gpupricer.status import Status


def run_on_one(
    function: Callable[..., Result | ImpliedResult], flags: GivenFlags, needed: tuple[str, ...], answer: str
) -> None:
    given = keywords(flags)
    needed = (needed[0], "forward" if "forward" in given and "spot" not in given else "spot", *needed[1:])
    output = Path(flags["output"]) if output_of(flags) else None
    has_dates = given.keys() >= {"as_of", "expiration"}
    if missing := [f"--{name}" for name in needed if name not in given and not (name == "expiry" and has_dates)]:
        raise ValueError(f"give a chain file, or describe one contract; that still needs {', '.join(missing)}")
    if output:
        check_destination(output, tuple(WRITERS), [])
    start = time.perf_counter()
    _report(on_own_terms(function, given, needed), answer, flags, start)


def run_on_market(flags: GivenFlags) -> None:
    given, markets = keywords(flags), loaded_markets(flags)
    if len(markets) > 1:
        raise ValueError(f"one contract is priced on one market, and there are {len(markets)}; give --market one file")
    missing = [f"--{name}" for name in ("kind", "strike") if name not in given]
    if missing := missing + ["--expiration or --expiry"] * given.keys().isdisjoint({"expiration", "expiry"}):
        raise ValueError(f"give a chain file, or describe one contract; that still needs {', '.join(missing)}")
    if output_of(flags):
        check_destination(Path(flags["output"]), tuple(WRITERS), market_files(flags))
    start = time.perf_counter()
    valued = on_market(markets[0], given)
    for doubt in doubts_of(markets):
        say(f"note: {doubt}")
    _report(valued, "price", flags, start)


def _report(valued: ContractReport, answer: str, flags: GivenFlags, start: float) -> None:
    terms, result, divisors = valued
    row = {**terms, answer: getattr(result, answer.removeprefix("implied_")).item()}
    row |= {name: values.item() for name in greek_names("all") if (values := getattr(result, name)) is not None}
    row |= {name: getattr(result, name).item() / divisor for name, divisor in divisors.items() if name in row}
    row |= {"status": Status(result.status.item()).name.lower(), "message": result.message.item()}
    if output_of(flags):
        import pandas as pd

        write_chain(pd.DataFrame([row]), Path(flags["output"]))
    elif sys.stdout.isatty():
        shown = [(name, f"{value:.7g}" if isinstance(value, float) else value) for name, value in row.items()]
        show_table(["term", "value"], [line for line in shown if line[1] != ""])
    else:
        cells = ["" if value != value else value for value in row.values()]
        csv.writer(sys.stdout, lineterminator="\n").writerows([list(row), cells])
    summarise(Counter([str(row["status"])]), time.perf_counter() - start, {result.backend}, {})
    exit_if_strict(flags, bool(result.ok))
