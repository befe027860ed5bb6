"""The picture of a book's risk: its profit against the spot for several dates, and its ladder as a map."""

from typing import TYPE_CHECKING

import numpy as np

from gpupricer.plots.figure import new_figure

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def risk_figure(curves: "pd.DataFrame", ladder: "pd.DataFrame", title: str) -> "Figure":
    """Both have a row for each move of the spot. Their columns are days, and moves of the volatility."""
    from matplotlib import colormaps

    figure = new_figure(12, 5)
    left, right = figure.subplots(1, 2)
    for days, colour in zip(curves, colormaps["viridis"](np.linspace(0, 0.85, curves.shape[1])), strict=True):
        left.plot(100 * curves.index, curves[days], color=colour, label=f"in {days:g} days" if days else "now")
    left.axhline(0, color="black", linewidth=0.6)
    left.set(xlabel="Move of every spot (%)", ylabel="Profit", title="Profit as time passes")
    left.yaxis.set_major_formatter("{x:,.0f}")
    left.legend(frameon=False)
    left.grid(alpha=0.3)

    profits = ladder.to_numpy()
    largest = np.abs(profits).max() or 1.0
    right.imshow(profits, cmap="RdBu", vmin=-largest, vmax=largest, aspect="auto", origin="lower")
    for (row, column), profit in np.ndenumerate(profits):
        colour = "white" if abs(profit) > 0.6 * largest else "black"
        right.text(column, row, f"{profit:z,.0f}", ha="center", va="center", color=colour, fontsize="small")
    right.set_xticks(range(ladder.shape[1]), [f"{100 * move:+.0f}" for move in ladder.columns.to_numpy()])
    right.set_yticks(range(len(ladder)), [f"{100 * move:+.0f}" for move in ladder.index])
    right.set(xlabel="Move of every volatility (points)", ylabel="Move of every spot (%)", title="Ladder of profits")
    figure.suptitle(title)
    return figure
