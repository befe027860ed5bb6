"""The flags that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gpupricer.contracts import Kind as Kinds
from gpupricer.methods import METHODS

Text = str | None
Files = Annotated[
    list[str] | None,
    Argument(
        help="A chain file, - for standard input, or many files. Without any, flags give one contract.",
        metavar="FILE...",
    ),
]
Kind = Annotated[Text, Option(help=f"{', '.join(Kinds.NAMES)}.", metavar="NAME")]
Spot = Annotated[Text, Option(help="The underlying's price, or the column that has it.", metavar="PRICE")]
Strike = Annotated[Text, Option(help="The strike.", metavar="PRICE")]
Expiry = Annotated[Text, Option(help="Years to expiry.", metavar="YEARS")]
Volatility = Annotated[Text, Option(help="As 0.2 or 20%, or the column that has it.", metavar="FRACTION")]
Rate = Annotated[Text, Option(help="As 0.045 or 4.5%; a column; or a curve, as 3m:4.5%,2y:4%.", metavar="FRACTION")]
DividendYield = Annotated[Text, Option(help="With the cost of borrowing; or implied, to find it.", metavar="FRACTION")]
Dividend = Annotated[
    list[str] | None,
    Option(help="A cash dividend at an ex-date or a time in years. Repeat for more.", metavar="[SYMBOL:]WHEN:AMOUNT"),
]
Dividends = Annotated[Path | None, Option(help="A file with ex_date, amount and perhaps symbol.", metavar="FILE")]
Exercise = Annotated[Text, Option(help="american, european or bermudan.", metavar="STYLE")]
ExerciseTimes = Annotated[Text, Option(help="A Bermudan's dates in years, as 0.25,0.5.", metavar="YEARS")]
UpperStrike = Annotated[Text, Option(help="For spreads and supershares.", metavar="PRICE")]
Payout = Annotated[Text, Option(help="For cash digitals and supershares.", metavar="AMOUNT")]
AsOf = Annotated[Text, Option(help="The date of the quotes, perhaps with a time.", metavar="DATE")]
Expiration = Annotated[Text, Option(help="The date of expiry.", metavar="DATE")]

Quote = Annotated[str, Option(help="mid, bid, ask, last or another column.", metavar="NAME")]
Price = Annotated[Text, Option(help="The quote of one contract.", metavar="AMOUNT")]

Greeks = Annotated[bool, Option(help="Add delta, gamma, vega, theta and rho.")]
Units = Annotated[str, Option(help="model, or desk for theta per day and vega and rho per point.", metavar="NAME")]
Tolerance = Annotated[
    float | None, Option(help="Largest error over max(spot, strike); by default 1e-5.", metavar="ERROR")
]
Method = Annotated[str, Option(help=f"{', '.join(METHODS)}.", metavar="NAME")]
Steps = Annotated[int | None, Option(help="Levels of a tree.", metavar="N")]
Lattice = Annotated[Text, Option(help="A tree's moves: crr or forward.", metavar="NAME")]
SpaceSteps = Annotated[int | None, Option(help="Cells of a grid.", metavar="N")]
TimeSteps = Annotated[int | None, Option(help="Time steps of a grid.", metavar="N")]
Solver = Annotated[Text, Option(help="A grid's early-exercise solver.", metavar="NAME")]
Backend = Annotated[str, Option(help="auto, cupy, numba or numpy.", metavar="NAME")]
Threads = Annotated[int | None, Option(help="CPU threads; by default, all cores.", metavar="N")]

Column = Annotated[list[str] | None, Option(help="Says what a column means, as strike=K.", metavar="TERM=NAME")]
DayFirst = Annotated[bool | None, Option("--day-first/--month-first", help="How to read a date like 01/02/2025.")]
Decimal = Annotated[Text, Option(help="The decimal mark: a point or a comma.", metavar="MARK")]
Percent = Annotated[list[str] | None, Option(help="This term's column is in percent.", metavar="TERM")]
Fraction = Annotated[list[str] | None, Option(help="This term's column is in fractions.", metavar="TERM")]
Encoding = Annotated[Text, Option(help="A text file's code page, if not Unicode or cp1252.", metavar="NAME")]
Output = Annotated[
    Text,
    Option(
        "--output", "-o", help="A .csv, .tsv, .parquet, .xlsx or .json file, or a folder/ of parts.", metavar="PATH"
    ),
]
Smiles = Annotated[Path | None, Option(help="Draw the smiles to a .png, .svg or .pdf file.", metavar="PATH")]
Workers = Annotated[int | None, Option(help="Start a local Dask cluster of this many workers.", metavar="N", min=1)]
MemoryLimit = Annotated[Text, Option(help="For each of those workers, as 2GB.", metavar="SIZE")]
Scheduler = Annotated[Text, Option(help="Use the Dask cluster at this address.", metavar="ADDRESS")]
Picture = Annotated[Path | None, Option("--output", "-o", help="A .png, .svg or .pdf file.", metavar="PATH")]
Strict = Annotated[bool, Option("--strict", help="Exit with 1 if any row is not ok.")]
