"""The command line."""

import atexit
import gc
import io
import sys
import warnings
from typing import Annotated

import typer

import gpupricer
from gpupricer.cli.commands import bench, chains, doctor, plot, risk, study
from gpupricer.cli.flags import OurCommand
from gpupricer.cli.terminal import say, say_compiling
from gpupricer.reports.machine import when_compiling

app = typer.Typer(
    help="Prices whole chains of American, Bermudan and European options at once.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
_OF_CHAINS = chains.fit, chains.implied, chains.price, chains.term_structure
for command in (*_OF_CHAINS, risk.risk, plot.plot, study.study, doctor.doctor, bench.bench):
    app.command(cls=OurCommand)(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"gpupricer {gpupricer.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    pass


def main() -> None:
    """Exits with 0 when done, 1 for bad rows under --strict, and 2 for wrong use or an unreadable file."""
    atexit.register(gc.freeze)  # or Python would search every loaded module for garbage on its way out
    warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
    when_compiling(say_compiling)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a pipe gets UTF-8 as a file does; a terminal, what it can show
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="replace")
    try:
        app(prog_name="gpupricer")
    except (ValueError, RuntimeError, ImportError, OSError, MemoryError) as error:
        say(f"error: {error}" if str(error) else "error: out of memory; give a smaller file")
        sys.exit(2)
