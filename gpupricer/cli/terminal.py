"""What a person sees. Text from a file is never taken as markup or as an escape sequence."""

import math
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache

from gpupricer.cli.flags import GivenFlags
from gpupricer.errors import MISREAD
from gpupricer.result import greek_names

_MOST_WARNINGS = 10


def printable(text: object) -> str:
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in str(text))


def say(text: str) -> None:
    print(printable(text), file=sys.stderr)


def say_misread(warnings: Sequence[str]) -> None:
    """After the rest of the summary, and in bold on a terminal, since every number may be wrong."""
    start, end = ("\x1b[1m", "\x1b[0m") if sys.stderr.isatty() else ("", "")
    for warning in warnings[:_MOST_WARNINGS]:
        print(f"{start}warning: {MISREAD}: {printable(warning)}{end}", file=sys.stderr)
    if more := len(warnings[_MOST_WARNINGS:]):
        say(f"warning: and {more:,} more like those; run on a file by itself to see its own")


@cache
def say_compiling() -> None:
    """Once, and only to a person."""
    if sys.stderr.isatty():
        say("compiling kernels for this processor; later runs will reuse them")


def show_lines(lines: Sequence[str], title: str = "") -> None:
    for line in [f"\x1b[1m{printable(title)}\x1b[0m"] * bool(title) + list(map(printable, lines)):
        print(line)


def show_table(
    header: Sequence[str],
    rows: Sequence[Sequence[object]],
    title: str = "",
    spare: Sequence[str] = (),
    numbers: Sequence[str] = (),
) -> list[str]:
    """Rather than split a number, it closes up and then leaves out `spare` columns, from the last. It gives those.

    The columns of `numbers` are text already, and are aligned as numbers.
    """
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    console = Console(highlight=False, width=None if sys.stdout.isatty() else 200)
    cells = [[_formatted(name, value) for name, value in zip(header, row, strict=True)] for row in rows]
    widths = {place: max(map(len, column)) for place, column in enumerate(zip(header, *cells, strict=True))}
    left_out: list[str] = []
    for name in (name for name in reversed(spare) if name in header):
        if sum(widths.values()) + len(widths) - 1 > console.width:
            del widths[header.index(name)]
            left_out.insert(0, name)
    is_roomy = sum(widths.values()) + 2 * len(widths) <= console.width
    table = Table(
        box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True, padding=(0, int(is_roomy))
    )
    for place in widths:
        is_text = header[place] not in numbers and any(isinstance(row[place], str) for row in rows)
        table.add_column(Text(printable(header[place])), justify="left" if is_text else "right", overflow="fold")
    for row in cells:
        table.add_row(*(Text(row[place]) for place in widths))
    if title:
        console.print(Text(title, style="bold"))
    console.print(table)
    return left_out


def _formatted(column: str, value: object) -> str:
    if value is None or value != value:
        return ""
    if hasattr(value, "strftime"):
        return str(value.strftime("%Y-%m-%d"))
    if not isinstance(value, float) or not math.isfinite(value):
        return printable(value)
    if column in ("volatility", "implied_volatility", "iv", "rate", "dividend_yield", "yield"):
        return f"{value:.2%}"
    if column in ("price", *greek_names("all")):
        size = abs(value)
        if 0 < size < 0.01:  # two digits, however small
            return f"{value:.4f}" if size >= 0.001 else f"{value:.1e}".replace("e-0", "e-")
        places = (4 if column in ("price", "gamma") else 3) if size < 10 else 2 if column == "price" else 1
        return f"{value:z.{places}f}"
    return f"{value:.4g}" if abs(value) < 10 else f"{round(value, 2):.7g}"


def summarise(counts: Counter[str], seconds: float, backends: set[str], examples: Mapping[str, str]) -> None:
    total = counts.total()
    statuses = ", ".join(f"{count:,} {status}" for status, count in counts.most_common())
    say(f"{total:,} contract{'s' * (total != 1)} in {seconds:.2f} s on {', '.join(sorted(backends))}: {statuses}")
    for status, message in examples.items():
        say(f"  first {status}: {message}")


def exit_if_strict(flags: GivenFlags, is_all_ok: bool) -> None:
    if flags["strict"] and not is_all_ok:
        sys.exit(1)


@contextmanager
def progress(total: int, unit: str) -> Iterator[Callable[[int], None]]:
    """Yields a function that adds finished work to a bar, which only a terminal gets."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(unit, total=total)
        yield lambda done: bar.advance(task, done)
