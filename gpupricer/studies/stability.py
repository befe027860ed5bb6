"""Where the explicit schemes stop being stable, and how Crank–Nicolson rings."""

import re

import numpy as np

import gpupricer as gp
from gpupricer.model.terms import TermKeywords
from gpupricer.studies.findings import Findings, curves_of

_PUT: TermKeywords = {
    "kind": "put",
    "exercise": "european",
    "spot": 10,
    "strike": 10,
    "expiry": 0.5,
    "volatility": 0.2,
    "rate": 0.05,
}


def stability() -> list[Findings]:
    """The explicit limit, SERK's interval, and Crank–Nicolson with and without Rannacher's start."""
    return [_fewest_steps(), _ringing()]


def _fewest_steps() -> Findings:
    """An explicit step covers Δt·ρ ≤ 2, and a SERK step 0.8·s², so the two limits measure SERK's interval."""
    exact = gp.price(**_PUT, method="analytic").price
    rows = []
    for cells in (400, 800, 1600, 3200):
        refusal = gp.price(**_PUT, method=gp.Explicit(cells, 1), errors="coerce").message.item()
        limit = int(re.findall(r"at least (\d+)", refusal)[0])
        methods: dict[str, gp.Explicit | gp.Serk] = {"Explicit": gp.Explicit(cells, limit)}
        for stages in (10, 20, 40):
            steps = int(np.ceil(2 * limit / (0.8 * stages**2)))
            methods[f"SERK, {stages} stages"] = gp.Serk(cells, steps, stages)
        for name, method in methods.items():
            error = abs(gp.price(**_PUT, method=method).price - exact) / 10
            interval = 2 * limit / (method.time_steps or limit)
            rows.append(
                {"scheme": name, "cells": cells, "fewest steps": method.time_steps, "Δt·ρ": interval, "error": error}
            )
    curves = curves_of(rows, "scheme", "cells", "fewest steps")
    return Findings("European put, at the limit of stability", rows, curves, "Cells", "Fewest stable time steps")


def _ringing() -> Findings:
    rows, curves = [], {}
    for name, smoothing_steps in (("plain", 0), ("Rannacher's start", 2)):
        method = gp.CrankNicolson(400, 20, smoothing_steps=smoothing_steps, time_grid="uniform")
        found = gp.surface(**_PUT, method=method)
        near = np.abs(found.spots - 10) < 0.6
        spots = found.spots[near]
        along: TermKeywords = {**_PUT, "spot": spots}
        gamma, exact = (
            2 * np.diff(np.diff(values) / np.diff(spots)) / (spots[2:] - spots[:-2])
            for values in (found.values[0, near], gp.price(**along, method="analytic").price)
        )
        rows.append({"Crank–Nicolson": name, "largest error in gamma": np.abs(gamma - exact).max()})
        curves[name] = (spots[1:-1], gamma)
    title = "Gamma of that put on 400 × 20 uniform steps"
    return Findings(title, rows, curves, "Spot (currency)", "Gamma (1 / currency)", ("linear", "linear"))
