"""The picture of a fit: each smile over its quotes, the term structure at the money, and the densities."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpupricer.arrays import Floats, evenly
from gpupricer.plots.figure import new_figure

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_SMILES, _COLUMNS = 8, 4
_RINGING = 0.01  # of a density's peak
_LOWEST, _HIGHEST, _LEAST_SHOWN = -10.0, 6.0, 2.5  # of the strikes that are drawn, in deviations


class _DrawnSmile(NamedTuple):
    label: str
    expiry: float
    forward: float
    strikes: Floats  # logarithms over the forward, rising
    volatilities: Floats
    quotes: "pd.DataFrame"

    @property
    def at_the_money(self) -> float:
        return float(np.interp(0.0, self.strikes, self.volatilities))

    def curve(self, lowest: float, highest: float) -> tuple[Floats, Floats, Floats]:
        """Strikes, volatilities and the density, between the listed strikes. The ends are in deviations."""
        from scipy.interpolate import make_interp_spline

        total_volatility = self.at_the_money * self.expiry**0.5
        ends = np.clip(np.array([lowest, highest]) * total_volatility, self.strikes[0], self.strikes[-1])
        strikes, degree = np.linspace(ends[0], ends[1], 300), next(k for k in (5, 3, 1, 0) if k < len(self.strikes))
        spline = make_interp_spline(self.strikes, self.volatilities**2 * self.expiry, degree)
        variance, slope, bend = np.maximum(spline(strikes), 1e-12), spline(strikes, 1), spline(strikes, 2)
        # Gatheral, The Volatility Surface (2006): Black's density, times what the smile's shape does to it.
        shape = (1 - 0.5 * strikes * slope / variance) ** 2 - 0.25 * slope**2 * (1 / variance + 0.25) + 0.5 * bend
        black = np.exp(-0.5 * (strikes + 0.5 * variance) ** 2 / variance - strikes) / np.sqrt(2 * np.pi * variance)
        density = shape * black
        is_too_sharp = density.min() < -_RINGING * density.max()  # for a spline through its strikes
        if is_too_sharp and len(self.strikes) > 2:
            density = np.interp(strikes, self.strikes[1:-1], self.butterflies())
        return self.forward * np.exp(strikes), np.sqrt(variance / self.expiry), density / self.forward

    def butterflies(self) -> Floats:
        """The density over the forward at each listed strike but the outermost, from Black's prices."""
        from scipy.special import ndtr

        ratios, totals = np.exp(self.strikes), np.maximum(self.volatilities * self.expiry**0.5, 1e-9)
        calls = ndtr(0.5 * totals - self.strikes / totals) - ratios * ndtr(-0.5 * totals - self.strikes / totals)
        return np.asarray(2 * np.diff(np.diff(calls) / np.diff(ratios)) / (ratios[2:] - ratios[:-2]))


def fit_figure(rows: "pd.DataFrame") -> tuple["Figure", int]:
    """With the number of smiles that it shows."""
    from matplotlib import colormaps

    when = "expiration" if "expiration" in rows else "expiry"
    if "expiry" not in rows:
        rows = rows.assign(expiry=_years(rows))
    smiles = [
        _smile(str(date)[:10] if when == "expiration" else f"{date:.3g} years", part)
        for date, part in rows.groupby(when)
    ]
    smiles.sort(key=lambda smile: smile.expiry)
    shown = [smiles[place] for place in evenly(np.arange(len(smiles)), _MOST_SMILES)]
    columns, lines = min(len(shown), _COLUMNS), -(-len(shown) // _COLUMNS)
    figure = new_figure(12, 2.7 * lines + 3.6)
    halves = figure.add_gridspec(2, 1, height_ratios=[2.7 * lines, 3.2])
    top, bottom = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    terms, densities = bottom.subplots(1, 2)
    terms.plot([smile.expiry for smile in smiles], [100 * smile.at_the_money for smile in smiles], ".-", color="0.5")
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(shown)))
    for place, (smile, colour) in enumerate(zip(shown, colours, strict=True)):
        axes = top.add_subplot(lines, columns, place + 1)
        _draw_smile(axes, smile, colour)
        axes.set(
            ylabel="Volatility (% a year)" * (place % columns == 0), xlabel="Strike" * (place >= len(shown) - columns)
        )
        terms.plot(smile.expiry, 100 * smile.at_the_money, "o", color=colour)
        strikes, _, density = smile.curve(-5, 4)
        densities.plot(strikes, density / density.max(), color=colour, linewidth=1.2, label=smile.label)
    top.legend(*axes.get_legend_handles_labels(), loc="outside upper right", ncols=3, frameon=False)
    if smiles[-1].expiry > 30 * smiles[0].expiry:
        terms.set_xscale("log")
        terms.xaxis.set_major_formatter("{x:g}")
    else:
        terms.set_xlim(0, 1.1 * smiles[-1].expiry)
    terms.set(title="At the money", xlabel="Expiry (years)", ylabel="Volatility (% a year)")
    densities.set(title="Density of the spot at expiry", xlabel="Spot (currency)", ylabel="Share of its peak")
    reach = np.exp(np.array([-2.5, 2.0]) * min(shown[-1].at_the_money * shown[-1].expiry ** 0.5, 0.4))
    densities.set(xlim=np.clip(shown[-1].forward * reach, *densities.get_xlim()), ylim=(0, None))
    densities.legend(fontsize="small", frameon=False)
    for each in (terms, densities):
        each.grid(alpha=0.3)
    return figure, len(shown)


def _years(rows: "pd.DataFrame") -> "pd.Series":
    import pandas as pd

    if not {"expiration", "as_of"} <= {*rows}:
        raise ValueError("the frame does not say when its rows expire; add a column expiry, in years")
    return (pd.to_datetime(rows["expiration"]) - pd.to_datetime(rows["as_of"])).dt.days.clip(lower=0.25) / 365


def _smile(label: str, rows: "pd.DataFrame") -> _DrawnSmile:
    forward = float(rows["forward"].median())
    # Rows that were quoted moments apart have forwards of their own.
    listed = rows.assign(ratio=rows["strike"] / rows["forward"]).query("strike > 0")
    points = (
        listed.groupby("strike")[["ratio", "fitted_volatility"]].mean().groupby("ratio")["fitted_volatility"].mean()
    )
    is_out = rows["kind"].str.lower().str.startswith("p") == (rows["strike"] < forward)
    quotes = rows[is_out | ~rows["strike"].isin(rows["strike"][is_out])].dropna(subset="ask_volatility")
    strikes = np.log(points.index.to_numpy(np.float64))
    return _DrawnSmile(label, float(rows["expiry"].median()), forward, strikes, points.to_numpy(), quotes)


def _draw_smile(axes: "Axes", smile: _DrawnSmile, colour: Any) -> None:
    """Over the strikes that have a bid. Beyond them there is little to compare with."""
    quotes = smile.quotes
    places, has_bid = (
        np.log(quotes["strike"] / smile.forward) / (smile.at_the_money * smile.expiry**0.5),
        quotes["bid_volatility"].notna(),
    )
    lowest = max(1.15 * places[has_bid].to_numpy().min(initial=-_LEAST_SHOWN), _LOWEST)
    highest = min(1.15 * places[has_bid].to_numpy().max(initial=_LEAST_SHOWN), _HIGHEST)
    is_shown = places.between(lowest, highest)
    bars, asks = quotes[is_shown & has_bid], quotes[is_shown & ~has_bid]
    axes.vlines(
        bars["strike"],
        100 * bars["bid_volatility"],
        100 * bars["ask_volatility"],
        "tab:red",
        linewidth=1.6,
        label="Bid to ask",
    )
    strikes, volatilities, _ = smile.curve(lowest, highest)
    axes.plot(strikes, 100 * volatilities, color=colour, linewidth=1)
    limits = axes.get_ylim()
    axes.plot(asks["strike"], 100 * asks["ask_volatility"], "v", color="0.6", markersize=2.5, label="An ask alone")
    axes.axvline(smile.forward, color="k", linestyle=":", linewidth=0.8, label="Forward")
    axes.set_ylim(limits)
    axes.set_title(smile.label, fontsize="medium")
    axes.locator_params(axis="x", nbins=4)
    axes.grid(alpha=0.3)
