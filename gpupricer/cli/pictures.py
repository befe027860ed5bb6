"""Saving a figure for any command."""

from pathlib import Path
from typing import TYPE_CHECKING

from gpupricer.atomic import atomically
from gpupricer.cli.terminal import say
from gpupricer.files.writing.files import check_destination
from gpupricer.plots.figure import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def check_picture(path: Path) -> None:
    check_destination(path, (".png", ".svg", ".pdf"), [])
    new_figure()


def save_picture(figure: "Figure", path: Path) -> None:
    with atomically(path) as draft:
        figure.savefig(draft)
    say(f"wrote {path}")
