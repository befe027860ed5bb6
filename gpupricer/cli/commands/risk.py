"""`gpupricer risk`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from gpupricer.cli.flags import CLOCK, CONTRACT, DATES, OPTIONS, READING, flag, output, taking
from gpupricer.model.terms import CONTRACT_TERMS

_UNUSED = (*CONTRACT_TERMS, "forward", "expiration", "units", "percent", "fraction", "sheet")


@taking(
    flag("chain", "A chain file to fit a market to. Repeat for more.", "FILE", list[str]),
    flag("market", "A saved market, or a folder of them. Repeat for more.", "PATH", list[str]),
    flag("moves", "A file with a column of relative moves for each symbol, for the value at risk.", "FILE", Path),
    flag("days", "Calendar days that pass in the ladder, and after each of those moves.", "N", float, 0.0),
    flag("sticky", "strike keeps each contract's volatility, and delta moves the smile.", "NAME", str, "strike"),
    output("An .xlsx workbook, with a sheet for each table.", Path),
    flag("plot", "Draw the profit against the spot, and the ladder, to a .png, .svg or .pdf file.", "PATH", Path),
    flag("strict", "Exit with 1 if any position is not ok.", None, bool, False, "--strict"),
    *CONTRACT,
    *DATES,
    CLOCK,
    *OPTIONS,
    *READING,
    without=_UNUSED,
)
def risk(positions: Annotated[str, Argument(help="A broker's export, or - for standard input.")], **flags: Any) -> None:
    """Give a book's value and Greeks, a ladder of its profits, and the short calls that risk assignment.

    The markets come from chains or from saved files. With neither, each option has the volatility of its own mark, and
    --rate is needed. The flags of terms are for those marks, or else for the fits.

    \b
    Examples:
      gpupricer risk positions.csv --chain spy.csv --chain aapl.csv --moves returns.csv --days 1 -o risk.xlsx
      gpupricer risk positions.csv --rate 4.3% --dividend AAPL:2025-05-12:0.26 --plot risk.png
    """
    from gpupricer.cli.runs.risk import run_risk

    run_risk(positions, flags)
