"""Saving a figure for any command."""

from pathlib import Path
from typing import TYPE_CHECKING

from gpupricer import plots
from gpupricer.chains.writing import atomically, check_destination
from gpupricer.cli.terminal import say

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def check_picture(path: Path) -> None:
    check_destination(path, (".png", ".svg", ".pdf"), [])
    plots.new_figure()


def save_picture(figure: "Figure", path: Path) -> None:
    with atomically(path) as draft:
        figure.savefig(draft)
    say(f"wrote {path}")
