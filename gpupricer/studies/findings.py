"""What a study returns, and its picture."""

import time
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np
from numpy.typing import ArrayLike

import gpupricer as gp
from gpupricer.arrays import Floats
from gpupricer.batch.options import OptionKeywords
from gpupricer.model.terms import TermKeywords
from gpupricer.plots.figure import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ERROR = "Error / max(spot, strike)"


class Findings(NamedTuple):
    """A table, and the curves of one panel."""

    title: str
    rows: Sequence[Mapping[str, Any]]
    curves: Mapping[str, tuple[ArrayLike, ArrayLike]]
    x_label: str
    y_label: str
    scales: tuple[str, str] = ("log", "log")


def curves_of(rows: Sequence[Mapping[str, Any]], by: str, x: str, y: str) -> dict[str, tuple[ArrayLike, ArrayLike]]:
    groups = {name: [row for row in rows if row[by] == name] for name in dict.fromkeys(row[by] for row in rows)}
    return {name: ([row[x] for row in group], [row[y] for row in group]) for name, group in groups.items()}


def timed(terms: TermKeywords, copies: int, **options: Unpack[OptionKeywords]) -> tuple[Floats, float]:
    """The prices, and microseconds for each contract on one thread, with the terms repeated to fill the lanes."""
    batch: dict[str, Any] = {**terms, "rate": np.full((copies, 1), terms["rate"]), **options, "threads": 1}
    seconds = []
    for _ in range(3):  # the first may compile
        start = time.perf_counter()
        prices = gp.price(**batch).price
        seconds.append(time.perf_counter() - start)
    return prices[0], min(seconds) / prices.size * 1e6


def draw(parts: Sequence[Findings]) -> "Figure":
    figure = new_figure(6.5 * len(parts), 4.8)
    for axes, part in zip(figure.subplots(1, len(parts), squeeze=False)[0], parts, strict=True):
        for marker, (name, (x, y)) in zip(cycle("os^xd+v"), part.curves.items()):
            axes.plot(x, y, marker=marker if np.size(x) < 20 else None, markersize=5, label=name)
        axes.set(xlabel=part.x_label, ylabel=part.y_label, xscale=part.scales[0], yscale=part.scales[1])
        axes.set_title(part.title, fontsize=10, wrap=True)
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8)
    return figure
