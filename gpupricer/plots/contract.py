"""Pictures of one contract. They take the terms of `price`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Unpack

import numpy as np

from gpupricer.arrays import Array, evenly
from gpupricer.batch.at_expiry import values_at_expiry
from gpupricer.inspection.bounds import bounds
from gpupricer.inspection.surface import surface
from gpupricer.inspection.tree import tree
from gpupricer.methods.base import Method
from gpupricer.model.terms import TermKeywords
from gpupricer.plots.figure import new_figure
from gpupricer.pricing import price

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mpl_toolkits.mplot3d import Axes3D

_SPOT = "Spot (currency)"
_VALUE = "Value (currency)"
_TIME = "Time from today (years)"
_MOST_DRAWN_STEPS = 12
_MOST_FACETS = 60  # along each side of a surface


def plot_value(*, method: Method | str = "auto", **terms: Unpack[TermKeywords]) -> "Figure":
    """Payoff and value against spot, with the no-arbitrage bounds."""
    spots = np.linspace(*_spots_of_interest(terms), 241)
    along: TermKeywords = {**terms, "spot": spots}
    if along.pop("forward", None) is not None:  # it sets the yield, which holds at every spot
        along["dividend_yield"] = values_at_expiry("dividend_yield", terms)
    values = price(**along, method=method).price
    lower, upper = bounds(**along)
    along["expiry"] = 0
    payoff = price(**along).price
    figure = new_figure()
    axes = figure.subplots()
    axes.fill_between(spots, lower, upper, color="C0", alpha=0.1, label="No-arbitrage bounds")
    axes.plot(spots, payoff, "k--", linewidth=1, label="Payoff")
    axes.plot(spots, values, "C0", linewidth=2, label="Value")
    today = float(price(**terms, method=method).price)
    axes.plot(np.array([terms["spot"]]), [today], "C3o", label=f"Today: {today:.4g}")
    axes.set(xlabel=_SPOT, ylabel=_VALUE, title=_title(terms), xlim=(spots[0], spots[-1]))
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def plot_surface(*, method: Method | str = "crank-nicolson", **terms: Unpack[TermKeywords]) -> "Figure":
    """Value over spot and time, with the exercise boundary on it."""
    found = surface(**terms, method=method)
    lowest, highest = _spots_of_interest(terms)
    # Left to thin the mesh itself, matplotlib pads the uneven facets with uninitialised memory, and computes on it.
    columns = evenly(np.flatnonzero((found.spots >= lowest) & (found.spots <= highest)), _MOST_FACETS)
    rows = evenly(np.arange(len(found.times)), _MOST_FACETS)
    values = found.values[np.ix_(rows, columns)]
    figure = new_figure(8, 6)
    axes: Axes3D = figure.add_subplot(projection="3d", computed_zorder=False)
    skin = axes.plot_surface(
        *np.meshgrid(found.spots[columns], found.times[rows]), values, cmap="viridis", rstride=1, cstride=1
    )
    edge = np.where(
        (found.exercise_boundary >= lowest) & (found.exercise_boundary <= highest), found.exercise_boundary, np.nan
    )
    if np.isfinite(edge[:-1]).any():
        heights = [np.interp(spot, found.spots, row) for spot, row in zip(edge, found.values, strict=True)]
        axes.plot(edge, found.times, heights, "C3.", markersize=3, label="Exercise boundary")
        axes.legend(loc="upper right")
    axes.set(xlabel=_SPOT, ylabel=_TIME, zlabel=_VALUE)
    axes.view_init(25, -60 if values[0, 0] > values[0, -1] else -120)
    axes.set_box_aspect(None, zoom=0.9)
    figure.colorbar(skin, ax=axes, shrink=0.6, label=_VALUE)
    figure.suptitle(_title(terms))
    return figure


def plot_boundary(*, method: Method | str = "crank-nicolson", **terms: Unpack[TermKeywords]) -> "Figure":
    """Where the holder exercises before expiry."""
    found = surface(**terms, method=method)
    lowest, highest = _spots_of_interest(terms)
    figure = new_figure()
    axes = figure.subplots()
    label: str | None = "Exercise"
    gaps = np.diff(found.times)
    for time, gap, row in zip(found.times, gaps, found.exercised, strict=False):
        starts, stops = np.flatnonzero(np.diff(row, prepend=False, append=False)).reshape(-1, 2).T
        for start, stop in zip(found.spots[starts], found.spots[stops - 1], strict=True):
            axes.fill_between([time, time + gap], start, stop, color="#f5c6c6", linewidth=0.8, label=label)
            label = None
    edge = found.exercise_boundary[:-1]
    if np.isfinite(edge).any():
        axes.plot(found.times[:-1], edge, "C3.", markersize=3, label="Exercise boundary")
        lowest = min(lowest, 0.95 * float(np.nanmin(edge)))
        highest = max(highest, 1.05 * float(np.nanmax(edge)))
    else:
        axes.text(0.5, 0.8, "Never exercised early", transform=axes.transAxes, ha="center")
    axes.axhline(np.asarray(terms["strike"], float).item(), color="k", linestyle="--", linewidth=1, label="Strike")
    axes.set(xlabel=_TIME, ylabel=_SPOT, title=_title(terms), xlim=(0, found.times[-1]), ylim=(lowest, highest))
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def plot_tree(*, steps: int = 4, lattice: str = "crr", **terms: Unpack[TermKeywords]) -> "Figure":
    """A small binomial tree, with each node's spot, value and hedge ratio."""
    if steps > _MOST_DRAWN_STEPS:
        raise ValueError(f"steps is {steps}, too many to draw; give at most {_MOST_DRAWN_STEPS}, or use gp.tree")
    nodes = tree(steps=steps, lattice=lattice, **terms)
    nodes["height"] = 2 * nodes.ups - nodes.step
    figure = new_figure(max(8, 1.1 * steps + 2), max(5, 0.75 * steps + 2.5))
    axes, step = figure.subplots(), nodes.time.max() / steps
    for node in nodes.to_records():
        if node.step < steps:
            axes.plot(
                [node.time + step, node.time, node.time + step], node.height + np.array([1, 0, -1]), "0.7", zorder=1
            )
        hedge = "" if np.isnan(node.hedge_ratio) else f"\nΔ {node.hedge_ratio:z.2f}"
        box = {"boxstyle": "round", "facecolor": "#f5c6c6" if node.exercised else "#dbe9f6", "edgecolor": "0.5"}
        text = f"S {node.spot:.4g}\nV {node.price:.4g}{hedge}"
        axes.text(node.time, node.height, text, ha="center", va="center", fontsize=8, bbox=box)
    for colour, label in (("#dbe9f6", "Hold"), ("#f5c6c6", "Exercise early")):
        axes.plot([], [], "s", color=colour, markeredgecolor="0.5", markersize=10, label=label)
    axes.set(xlabel=_TIME, ylabel="Up moves less down moves", title=_title(terms))
    axes.set(xlim=(-0.6 * step, (steps + 0.6) * step), ylim=(-steps - 1, steps + 1), yticks=range(-steps, steps + 1, 2))
    axes.legend(loc="upper left", title="S spot, V value, Δ hedge ratio")
    return figure


def _spots_of_interest(terms: Mapping[str, Array]) -> tuple[float, float]:
    if terms.get("spot") is None:
        raise ValueError("a plot runs along the spot; give one, and for a future a dividend_yield equal to the rate")
    if bounds(**terms).lower.size != 1:
        raise ValueError("a plot shows one contract; give one value for each term")
    marks = [terms["spot"], terms["strike"], terms.get("upper_strike") or terms["strike"]]
    reach = np.exp(np.clip(2 * _at_expiry("volatility", terms) * np.sqrt(min(terms["expiry"], 100)), 0.02, 0.8))
    return min(marks) / reach, max(marks) * reach


def _at_expiry(name: str, terms: Mapping[str, Array]) -> float:
    return float(values_at_expiry(name, {name: terms[name], "expiry": terms["expiry"]})[0])


def _title(terms: Mapping[str, Array]) -> str:
    kind = {"c": "call", "p": "put"}.get(name := terms["kind"].strip().lower(), name).replace("_", " ")
    return (
        f"{terms.get('exercise', 'american').capitalize()} {kind}: strike {terms['strike']:g}, "
        f"expiry {terms['expiry']:.3g} y, volatility {100 * _at_expiry('volatility', terms):.3g}%, "
        f"rate {100 * _at_expiry('rate', terms):.3g}%"
    )
