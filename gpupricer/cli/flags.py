"""The flags that several commands share, and how their text becomes the Python arguments of the same names."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, cast

from typer import Argument, Option

from gpupricer.contracts import Kind as Kinds
from gpupricer.methods import METHODS, choose_method
from gpupricer.methods.base import Method as MethodObject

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

_NUMBERS = ("price", "spot", "strike", "expiry", "volatility", "rate", "dividend_yield", "upper_strike", "payout")
_PASSED_ON = ("kind", "exercise", "as_of", "expiration", "backend", "threads", "tolerance", "greeks", "units", "quote")
_METHOD_FIELDS = ("steps", "space_steps", "time_steps", "solver")


def keywords(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The terms and options among the flags that were given. A number's text that is no number names a column."""
    given = {name: value for name, value in flags.items() if value is not None}
    found = {name: given[name] for name in _PASSED_ON if name in given}
    found |= {name: _number(given[name]) for name in _NUMBERS if name in given}
    if ":" in given.get("rate", ""):
        found["rate"] = dict(_split("--rate", point, ":", "3m:4.5%,2y:4%") for point in given["rate"].split(","))
    if "exercise_times" in given:
        found["exercise_times"] = list(map(_number, given["exercise_times"].replace(";", ",").split(",")))
    if given.get("dividend") and "dividends" in given:
        raise ValueError("--dividend and --dividends are both given; put all the dividends in one of them")
    if dividends := given.get("dividends") or _dividends(given.get("dividend") or []):
        found["dividends"] = dividends
    if "method" in given:
        found["method"] = _method(given)
    return found


def chain_keywords(flags: Mapping[str, Any]) -> dict[str, Any]:
    """`keywords`, less those that the reader works into the chain's columns."""
    return {name: value for name, value in keywords(flags).items() if name not in ("as_of", "expiration", "exercise")}


def reading_keywords(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `read_chain`."""
    spot = None if flags["spot"] is None else _number(flags["spot"])
    return {name: flags[name] for name in ("as_of", "expiration", "exercise", "day_first", "decimal", "encoding")} | {
        "spot": spot if isinstance(spot, float) else None,
        "columns": dict(_split("--column", pair, "=", "strike=K") for pair in flags["column"] or []),
        "percent": dict.fromkeys(flags["percent"] or [], True) | dict.fromkeys(flags["fraction"] or [], False),
    }


def _number(text: str) -> float | str:
    try:
        return float(f"{text[:-1].strip()}e-2" if text.endswith("%") else text)
    except ValueError:
        return text


def _split(flag: str, text: str, separator: str, example: str) -> tuple[str, str]:
    left, _, right = text.partition(separator)
    if not left or not right:
        raise ValueError(f"{flag} has {text!r}; write it like {example}")
    return left.strip(), right.strip()


def _dividends(entries: list[str]) -> Any:
    by_symbol: dict[str, list[tuple[float | str, float | str]]] = {}
    for entry in entries:
        *symbol, when, amount = entry.split(":") if ":" in entry else ("", "")
        if len(symbol) > 1 or not when or isinstance(_number(amount), str):
            raise ValueError(
                f"--dividend has {entry!r}; write it like 2025-11-10:0.26, 0.25:0.26 or AAPL:2025-11-10:0.26"
            )
        by_symbol.setdefault("".join(symbol).upper(), []).append((_number(when), _number(amount)))
    if "" in by_symbol and len(by_symbol) > 1:
        raise ValueError("some --dividend flags name a symbol and some do not; name it in all of them or in none")
    return by_symbol.get("", by_symbol)


def _method(given: Mapping[str, Any]) -> MethodObject | str:
    settings = {name: given[name] for name in _METHOD_FIELDS if name in given}
    method: Any = choose_method(given["method"])
    if unknown := settings.keys() - {field.name for field in dataclasses.fields(method)}:
        flag = min(unknown).replace("_", "-")
        raise ValueError(f"--{flag} does not apply to --method {given['method']}; name a method that has it")
    return cast(MethodObject, dataclasses.replace(method, **settings)) if settings else str(given["method"])
