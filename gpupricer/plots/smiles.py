"""Pictures of a chain's volatilities."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gpupricer.plots.figure import evenly, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_MOST_SMILES = 12


def plot_smiles(chain: Any) -> "Figure":
    """Implied volatility against strike for each expiration, from a frame that `implied_chain` returned.

    It shows the options that are out of the money, of the first underlying and quote date, and at most 12 expirations.
    """
    from matplotlib import colormaps

    rows = (chain.to_pandas() if hasattr(chain, "to_pandas") else chain).dropna(subset="implied_volatility")
    if rows.empty:
        raise ValueError("no row has an implied volatility, so there is no smile to draw; see the statuses")
    heading = []
    for name in ("symbol", "as_of"):
        if name in rows and len(known := rows[name].dropna()):
            rows = rows[rows[name] == known.iloc[0]]
            heading.append(str(known.iloc[0])[:10])
    when = "expiration" if "expiration" in rows else "expiry"
    is_put = rows["kind"].str.lower().str.startswith("p")
    if "spot" in rows and is_put.nunique() == 2:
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
    axes.set_title(" ".join([*heading, "implied volatility"]), parse_math=False)
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", title="Expiration" if when == "expiration" else "Years", frameon=False)
    return figure
