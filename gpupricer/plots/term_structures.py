"""The picture of some term structures: a history of each tenor, or where there is only one time, the curves."""

from typing import TYPE_CHECKING

import numpy as np

from gpupricer.arrays import evenly
from gpupricer.plots.figure import new_figure

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_PANELS = {
    "atm_volatility": "At the money",
    "variance_swap": "Variance swap",
    "risk_reversal_25": "25-delta risk reversal",
}
_MOST_SYMBOLS, _MOST_LINES, _MOST_MARKED = 4, 6, 60


def term_structures_figure(rows: "pd.DataFrame") -> "Figure":
    """A column for each symbol. A line follows one tenor, or else one listed expiration."""
    import pandas as pd
    from matplotlib import colormaps
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    if not len(rows):
        raise ValueError("there is no term structure to draw; see the warnings above")
    symbols = rows["symbol"].unique()
    figure = new_figure(max(8, 4.2 * len(symbols[:_MOST_SYMBOLS])), 7.5)
    grid = figure.subplots(len(_PANELS), len(symbols[:_MOST_SYMBOLS]), sharex="col", squeeze=False)
    for symbol, column in zip(symbols, grid.T, strict=False):
        own = rows[rows["symbol"] == symbol]
        is_history = own["as_of"].nunique() > 1
        lines = _lines(own) if is_history else [("", own.sort_values("expiry"))]
        for (label, line), colour in zip(lines, colormaps["viridis"](np.linspace(0, 0.85, len(lines))), strict=True):
            times, marker = line["as_of"] if is_history else 365 * line["expiry"], "." * (len(line) <= _MOST_MARKED)
            for axes, name in zip(column, _PANELS, strict=True):
                axes.plot(times, 100 * line[name], f"{marker}-", color=colour, linewidth=1.2, label=label)
        as_of = own["as_of"].iloc[0]
        column[0].set_title(symbol if is_history or pd.isna(as_of) else f"{symbol} {as_of:%Y-%m-%d %H:%M}")
        if is_history:
            column[0].legend(fontsize="small", frameon=False)
            column[-1].xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=6))
            column[-1].xaxis.set_major_formatter(ConciseDateFormatter(locator))
        else:
            column[-1].set_xlabel("Days to expiry")
    for axes, title in zip(grid[:, 0], _PANELS.values(), strict=True):
        axes.set_ylabel(f"{title} (%)")
    for axes in grid.ravel():
        axes.grid(alpha=0.3)
    if len(symbols) > _MOST_SYMBOLS:
        figure.suptitle(f"The first {_MOST_SYMBOLS} of {len(symbols)} symbols")
    return figure


def _lines(rows: "pd.DataFrame") -> list[tuple[str, "pd.DataFrame"]]:
    if "expiration" in rows and rows["expiration"].notna().all():
        lines = [(f"{date:%Y-%m-%d}", line) for date, line in rows.groupby("expiration")]
    else:
        # A date that was asked for comes nearer each day. Counted from the last, each row keeps its place.
        places = rows.groupby("as_of").cumcount(ascending=False)
        lines = [(_label(line), line) for _, line in rows.groupby(-places)]
    return [lines[place] for place in evenly(np.arange(len(lines)), _MOST_LINES)]


def _label(line: "pd.DataFrame") -> str:
    first, last = (365 * line["expiry"].iloc[[0, -1]]).round().astype(int)
    return f"{first} days" if first == last else f"{first} to {last} days"
