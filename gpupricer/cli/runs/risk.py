"""Runs `gpupricer risk`: reads a book and its markets, and shows and writes its risk."""

from pathlib import Path
from typing import Any

import pandas as pd

import gpupricer
from gpupricer.atomic import atomically
from gpupricer.cli.flags import OPTIONS, GivenFlags
from gpupricer.cli.keywords import files_of_pairs, keywords, named_columns
from gpupricer.cli.markets import loaded_markets, market_files
from gpupricer.cli.pictures import check_picture, save_picture
from gpupricer.cli.terminal import exit_if_strict, progress, say, show_table
from gpupricer.files.writing.files import check_destination
from gpupricer.plots.risk import risk_figure
from gpupricer.reports.markets import doubts_of
from gpupricer.reports.risk import SUMMED, Risk, risk_of

_MOST_NAMED = 20


def run_risk(source: str, flags: GivenFlags) -> None:
    output, picture, chains = flags["output"], flags["plot"], flags["chain"] or []
    inputs = [Path(each) for each in (source, *chains, flags["moves"]) if each]
    if output:
        check_destination(output, (".xlsx",), [*inputs, *market_files(flags), *files_of_pairs(flags).values()])
    if picture:
        check_picture(picture)
    reading = {name: flags[name] for name in ("as_of", "day_first", "decimal", "encoding")}
    book = gpupricer.read_positions(source, columns=named_columns(flags), **reading)
    markets, terms = _markets(flags, chains)
    for note in () if markets else book.attrs["assumptions"]:
        say(f"note: {note}")
    if not markets and not terms.keys() & {"dividends", "proportional_dividends", "dividend_yield"}:
        say("note: no dividends, assumed; without them no call risks assignment (--dividend, or --chain)")
    settings = {name: flags[name] for name in ("days", "sticky", "moves")}
    risk = risk_of(book, markets or None, terms, **settings, wants_curves=bool(picture), progress=progress)

    _show(risk, flags["days"])
    is_ok = risk.positions["status"] == "ok"
    for _, row in risk.positions[~is_ok][:_MOST_NAMED].iterrows():
        verdict = "left out" if pd.isna(row["value"]) else "in doubt"
        say(f"warning: {row['description']} is {verdict}: {row['message']}")
    if (more := (~is_ok).sum() - _MOST_NAMED) > 0:
        say(f"warning: and {more:,} more; --output lists them all")
    if output:
        from gpupricer.files.writing.workbook import write_workbook

        with atomically(output) as draft:
            write_workbook(risk.sheets(), draft)
        say(f"wrote {output}")
    if risk.curves is not None:
        save_picture(risk_figure(risk.curves, risk.ladder, _titled(Path(source).name, risk)), picture)
    exit_if_strict(flags, bool(is_ok.all()))


def _markets(flags: GivenFlags, chains: list[str]) -> tuple[list[gpupricer.Market], dict[str, Any]]:
    """With the keywords that are left for the book."""
    markets, terms = loaded_markets(flags), keywords({**flags, "as_of": None})
    for doubt in doubts_of(markets):
        say(f"warning: {doubt}")
    for path in chains:
        markets += gpupricer.fit_markets(gpupricer.read_chain(path, as_of=flags["as_of"]), **terms)
    options = {each.name for each in OPTIONS}
    return markets, {name: value for name, value in terms.items() if name in options or not chains}


def _titled(title: str, risk: Risk, days: float = 0) -> str:
    return title + f" after {days:g} day{'s' * (days != 1)}" * bool(days) + f", of {risk.scope}" * bool(risk.scope)


def _show(risk: Risk, days: float) -> None:
    header = ["symbol", "expiration", *(name.removeprefix("cash_") for name in SUMMED)]
    rows = [[*row[:2], *map(_amount, row[2:])] for row in risk.summary[["symbol", "expiration", *SUMMED]].to_numpy()]
    title = "Value and Greeks in cash: gamma for 1%, vega and rho for a point, theta for a day"
    show_table(header, rows, title, spare=["shares", "rho"], numbers=header[2:])

    print()
    header = ["spot", *(f"{100 * move:+.0f} vol" for move in risk.ladder.columns.to_numpy())]
    rows = [[f"{move:+.0%}", *map(_amount, profits)] for move, profits in risk.ladder.iterrows()]
    show_table(header, rows, _titled("Profit", risk, days), numbers=header)

    print()
    if len(risk.assignments):
        header = ["symbol", "expiration", "strike", "quantity", "spot", "exercised on"]
        show_table(header, risk.assignments.to_numpy().tolist(), "Short calls that risk assignment, if the spot stays")
    else:
        print("No short call risks assignment before it expires, if the spot stays.")

    if risk.tails is not None:
        print()
        header = ["confidence", "value at risk", "expected shortfall"]
        rows = [[f"{row[0]:.1%}", *map(_amount, row[2:])] for row in risk.tails.to_numpy()]
        show_table(header, rows, _titled(f"Losses in {risk.tails['scenarios'][0]:,} moves", risk, days), numbers=header)


def _amount(value: float) -> str:
    return "" if pd.isna(value) else f"{value:z,.0f}"
