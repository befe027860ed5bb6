"""Pictures of a chain's volatilities."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gpupricer.arrays import evenly
from gpupricer.plots.figure import new_figure
from gpupricer.plots.fits import fit_figure

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


_MOST_SMILES = 12


def plot_smiles(chain: Any) -> "Figure":
    """The smiles in a frame that `implied_chain` or `fit_chain` returned, of its first underlying and quote date.

    It shows the options that are out of the money, and its title says what it leaves out. A fit is shown with the bids
    and asks, the term structure at the money and the density.
    """
    rows = chain.to_pandas() if hasattr(chain, "to_pandas") else chain
    is_fit = "fitted_volatility" in rows
    rows = rows.dropna(subset="fitted_volatility" if is_fit else "implied_volatility")
    if rows.empty:
        raise ValueError("no row has an implied volatility, so there is no smile to draw; see the statuses")
    heading, left_out = [], []
    for name, others in {"symbol": "underlyings", "as_of": "dates"}.items():
        if name in rows and len(known := rows[name].dropna().unique()):
            rows = rows[rows[name] == known[0]]
            heading.append(str(known[0])[:10])
            left_out += [f"1 of {len(known)} {others}"] * (len(known) > 1)
    count = rows["expiration" if "expiration" in rows else "expiry"].nunique()
    figure, shown = fit_figure(rows) if is_fit else _implied_figure(rows)
    left_out += [f"{shown} of {count} expirations"] * (shown < count)
    title = " ".join([*heading, "fitted smiles" if is_fit else "implied volatility"])
    title += f" (showing {', '.join(left_out)})" * bool(left_out)
    (figure.suptitle if is_fit else figure.axes[0].set_title)(title, parse_math=False)
    return figure


def _implied_figure(rows: "pd.DataFrame") -> tuple["Figure", int]:
    from matplotlib import colormaps

    when = "expiration" if "expiration" in rows else "expiry"
    if {"kind", "spot"} <= {*rows} and (is_put := rows["kind"].str.lower().str.startswith("p")).nunique() == 2:
        rows = rows[is_put == (rows["strike"] < rows["spot"])]
    smiles = list(rows.groupby(when))
    shown = evenly(np.arange(len(smiles)), _MOST_SMILES)
    figure = new_figure(9, 5)
    axes = figure.subplots()
    for place, colour in zip(shown, colormaps["viridis"](np.linspace(0, 0.92, len(shown))), strict=True):
        date, smile = smiles[place]
        points = 100 * smile.groupby("strike")["implied_volatility"].mean()
        axes.plot(
            points, ".-", color=colour, markersize=3, linewidth=1, label=str(date)[: 10 if when == "expiration" else 6]
        )
    if "spot" in rows:
        axes.axvline(rows["spot"].median(), color="k", linestyle="--", linewidth=1, label="Spot")
    axes.set(xlabel="Strike (currency)", ylabel="Implied volatility (% a year)")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", title="Expiration" if when == "expiration" else "Years", frameon=False)
    return figure, len(shown)
