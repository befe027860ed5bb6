"""The flags that several commands share. Those of the terms are made from the table of terms."""

import inspect
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeAlias

from typer import Argument, Option
from typer.core import TyperCommand

from gpupricer.cli.pipes import piped
from gpupricer.methods import METHODS
from gpupricer.model.terms import PAIRS, TERMS

GivenFlags: TypeAlias = Mapping[str, Any]  # as they were given, each with the type that its line below declares
CommandFunction: TypeAlias = Callable[..., None]

_ALL_GREEKS = "--with-all-greeks"

Files = Annotated[
    list[str] | None,
    Argument(
        help="A chain file, - for standard input, or many files. Without any, flags give one contract.",
        metavar="FILE...",
    ),
]


def flag(
    name: str,
    help: str,
    metavar: str | None = None,
    type: object = str,
    default: object = None,
    *spellings: str,
    lowest: int | None = None,
) -> inspect.Parameter:
    annotation = Annotated[type, Option(*spellings, help=help, metavar=metavar, min=lowest)]  # type: ignore[valid-type]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def taking(*flags: inspect.Parameter, without: Collection[str] = ()) -> Callable[[CommandFunction], CommandFunction]:
    """Spells out a command's `**flags` in its signature, which is where Typer looks for them."""

    def spelt_out(command: CommandFunction) -> CommandFunction:
        *own, _ = inspect.signature(command).parameters.values()
        shared = [each for each in flags if each.name not in without]
        command.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
        command.__annotations__ |= {each.name: each.annotation for each in shared}
        return command

    return spelt_out


def greeks(default: bool) -> tuple[inspect.Parameter, ...]:
    help = "Add delta, gamma, vega, theta and rho. --greeks all also adds vanna, volga, charm and exercise_now."
    hidden = Annotated[bool, Option(_ALL_GREEKS, hidden=True)]
    return flag("greeks", help, None, bool, default), flag("all_greeks", "").replace(default=False, annotation=hidden)


class OurCommand(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """--greeks is a switch, which may be followed by the word `all`."""
        words: list[str] = []
        for word in args:
            is_all = word == "--greeks=all" or (word == "all" and words[-1:] == ["--greeks"])
            words += ["--greeks", _ALL_GREEKS] if is_all else [word]
        return super().parse_args(ctx, words)

    def invoke(self, ctx: Any) -> None:
        with piped():  # or Typer would exit with the code of --strict
            super().invoke(ctx)


def output(help: str, type: object) -> inspect.Parameter:
    return flag("output", help, "PATH", type, None, "--output", "-o")


def output_of(flags: GivenFlags) -> str | None:
    """None for standard output."""
    return None if flags["output"] == "-" else flags["output"]


CONTRACT = (
    *(flag(name, term.help, term.metavar) for name, term in TERMS.items()),
    *(
        flag(
            name.removesuffix("s"),
            f"{term.entry_help} WHEN is a date or years. Repeat for more.",
            f"[SYMBOL:]WHEN:{term.entry.upper()}",
            list[str],
        )
        for name, term in PAIRS.items()
    ),
)
DATES = (
    flag("as_of", "The date of the quotes, perhaps with a time.", "DATE"),
    flag("expiration", "The date of expiry, perhaps with a time.", "DATE"),
    flag("expiration_time", "When contracts settle, on the market's clock: 09:30, open or close.", "TIME"),
    flag("calendar", "The exchange whose hours and holidays count, as XEUR.", "CODE"),
)
STEPS = flag("steps", "Levels of a tree.", "N", int)
METHOD_SETTINGS = (
    STEPS,
    flag("lattice", "A tree's moves: crr or forward.", "NAME"),
    flag("space_steps", "Cells of a grid.", "N", int),
    flag("time_steps", "Time steps of a grid.", "N", int),
    flag("solver", "A grid's early-exercise solver.", "NAME"),
)
THREADS = flag("threads", "CPU threads; by default, all cores.", "N", int)
OPTIONS = (
    flag("units", "model, or desk for Greeks per day and per point.", "NAME", str, "model"),
    flag("tolerance", "Largest error over max(spot, strike); by default 1e-5.", "ERROR", float),
    flag("method", f"{', '.join(METHODS)}.", "NAME", str, "auto"),
    flag("backend", "auto, cupy, numba or numpy.", "NAME", str, "auto"),
    THREADS,
)
READING = (
    flag("column", "Says what a column means, as strike=K.", "TERM=NAME", list[str]),
    flag("day_first", "How to read a date like 01/02/2025.", None, bool, None, "--day-first/--month-first"),
    flag("decimal", "The decimal mark: a point or a comma.", "MARK"),
    flag("percent", "This term's column is in percent.", "TERM", list[str]),
    flag("fraction", "This term's column is in fractions.", "TERM", list[str]),
    flag("encoding", "A text file's code page, if not Unicode or cp1252.", "NAME"),
    flag("sheet", "The one worksheet, or file in a zip, to read.", "NAME"),
)
RUNNING = (
    output("A .csv, .tsv, .parquet, .xlsx or .json file, a folder/ of parts, or - for standard output.", str),
    flag("strict", "Exit with 1 if any row is not ok.", None, bool, False, "--strict"),
    flag("workers", "Start a local Dask cluster of this many workers.", "N", int, lowest=1),
    flag("memory_limit", "For each of those workers, as 2GB.", "SIZE"),
    flag("scheduler", "Use the Dask cluster at this address.", "ADDRESS"),
)
CLOCK = flag("clock", "Of volatility and theta: calendar, trading, or trading:overnight=0.3,closed_day=0.", "NAME")
CHAIN = (*CONTRACT, *DATES, CLOCK, *OPTIONS, *METHOD_SETTINGS, *READING, *RUNNING)
PICTURE = output("A .png, .svg or .pdf file.", Path)
