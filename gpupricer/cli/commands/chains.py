"""`gpupricer price`, `implied`, `fit` and `term-structure`, which take nearly the same flags."""

from pathlib import Path
from typing import Annotated

from typer import Argument

import gpupricer
from gpupricer.cli.flags import CHAIN, Files, flag, greeks, output, taking
from gpupricer.cli.runs.one_contract import run_on_market, run_on_one
from gpupricer.model.terms import REQUIRED_TERMS


@taking(
    flag(
        "market", "Price on a market from fit --save-market, or a folder of them. Repeat for more.", "PATH", list[str]
    ),
    *greeks(False),
    *CHAIN,
)
def price(files: Files = None, **flags: object) -> None:
    """Price every contract of a chain file, or one contract.

    A flag wins over the file's column. Without --output, a terminal gets a table and a pipe gets CSV.

    \b
    Examples:
      gpupricer price chain.csv --rate 4.5% --dividend 2025-11-10:0.26 --greeks --output priced.csv
      gpupricer price --kind put --spot 100 --strike 100 --expiry 0.5 --volatility 20% --rate 5%
      gpupricer price --market spy.json --kind put --strike 437.5 --expiration 2024-02-16
      gpupricer price 'chains/*.parquet' --rate 4.5% --output priced/ --workers 4
    """
    if not files and flags["market"]:
        run_on_market(flags)
        return
    if not files:
        run_on_one(gpupricer.price, flags, REQUIRED_TERMS, "price")
        return
    from gpupricer.cli.runs.one_file import run_on_chains

    run_on_chains("price", files, flags, ("price",) if flags["greeks"] else ("volatility", "price"))


@taking(
    flag("quote", "mid, bid, ask, last or another column.", "NAME", str, "mid"),
    flag("price", "The quote of one contract.", "AMOUNT"),
    *greeks(True),
    flag("plot", "Draw the smiles to a .png, .svg or .pdf file.", "PATH", Path),
    *CHAIN,
    without=["volatility"],
)
def implied(files: Files = None, **flags: object) -> None:
    """Turn a chain file's quotes into implied volatilities and Greeks, or do so for one contract.

    A flag wins over the file's column. Without --output, a terminal gets a table and a pipe gets CSV.

    \b
    Examples:
      gpupricer implied quotedata.csv --rate 5.3% --dividend-yield implied --plot smile.png
      gpupricer implied chain.csv --rate 0.045 --spot 256.8 --as-of 2025-10-06 --dividend 2025-11-10:0.26 -o out.xlsx
      gpupricer implied --price 4.65 --kind put --spot 100 --strike 100 --expiry 0.5 --rate 5%
    """
    if not files:
        needed = (*(name for name in REQUIRED_TERMS if name != "volatility"), "price")
        run_on_one(gpupricer.implied_volatility, flags, needed, "implied_volatility")
        return
    from gpupricer.cli.runs.one_file import run_on_chains

    shown = ("implied_volatility",) if flags["greeks"] else ("bid", "ask", "implied_volatility")
    flags["quote"] = flags.pop("price") or flags["quote"]
    run_on_chains("implied", files, flags, shown)


@taking(
    flag("quote", "mid fits the bids and asks. Or a column of single prices, such as last.", "NAME", str, "mid"),
    *greeks(True),
    flag("plot", "Draw the smiles, the term structure and the density to a .png, .svg or .pdf file.", "PATH", Path),
    flag("save_market", "Save the market to a .json file, or several to a folder/, for price --market.", "PATH"),
    *CHAIN,
    without=["volatility"],
)
def fit(
    files: Annotated[list[str], Argument(help="A chain file, - for standard input, or many files.", metavar="FILE...")],
    **flags: object,
) -> None:
    """Give every row of a chain file a price and Greeks, from smiles without arbitrage that fit its quotes.

    No flag is needed: the rate, the dividends and the cost of borrowing are implied around whatever is given. The
    file's spot yields to quotes that contradict it, and --spot never does. A terminal gets the market that was found;
    --output or a pipe gets every row.

    \b
    Examples:
      gpupricer fit quotedata.csv --plot smiles.png -o fitted.csv
      gpupricer fit aapl.csv --rate 4.3% --event '2025-05-01 16:30:implied' --clock trading
      gpupricer fit spx.csv --save-market spx.json --greeks all --units desk -o fitted.xlsx
      gpupricer fit 'chains/*.parquet' --rate 4.5% --output fitted/ --workers 4
    """
    from gpupricer.cli.runs.one_file import run_on_chains

    shown = ("fitted_volatility", "price") if flags["greeks"] else ("bid", "price", "ask", "fitted_volatility")
    run_on_chains("fit", files, flags, shown)


@taking(
    flag("expiry", "A tenor, years or a date, as 30d,90d. By default, each listed expiration.", "WHEN", list[str]),
    output("A .csv, .tsv, .parquet, .xlsx or .json file, or - for standard output.", str),
    flag("plot", "Draw their history, or one day's curves, to a .png, .svg or .pdf file.", "PATH", Path),
    flag("quote", "mid fits the bids and asks. Or a column of single prices, such as last.", "NAME", str, "mid"),
    flag("strict", "Exit with 1 if there is any warning.", None, bool, False, "--strict"),
    *(each for each in CHAIN if each.name not in ("volatility", "expiry", "output", "strict", "units")),
)
def term_structure(
    files: Annotated[list[str], Argument(help="Chain files, or folders of them.", metavar="FILE...")], **flags: object
) -> None:
    """Give the forward, the rate, the volatility at the money, the skew and the variance swap, by expiry.

    Each underlying and quote time is fitted as by `gpupricer fit`: on threads, or with --workers on Dask.

    \b
    Examples:
      gpupricer term-structure quotedata.csv
      gpupricer term-structure chains/ --expiry 30d,90d --output history.csv --plot history.png
    """
    from gpupricer.cli.runs.term_structures import run_term_structures

    run_term_structures(files, flags)
