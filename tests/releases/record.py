"""Records what a release offers and stores, for test_promises.py. Usage: record.py COMMIT

Run it with that release first on PYTHONPATH. A folder that it has written is never changed afterwards.
"""

import dataclasses
import functools
import inspect
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import typer

import gpupricer as gp
from gpupricer.cli import app

PUT = {"kind": "put", "spot": 100, "strike": 105, "expiry": 0.5, "rate": 0.04}
CHAIN = pd.DataFrame(PUT | {"strike": [95, 105, -1], "symbol": "AAA", "volatility": 0.3, "bid": 9.0, "ask": 9.2})
STREAMED = "price chains --dividend 0.2:0.5 --greeks --output priced/"
FITTED = "fit quotes --rate 4% --dividend 0.2:0.5 --output fitted/"
EXAMPLES = Path(__file__).parents[2] / "examples"
HERE = "{folder}"  # stands for where the folder lies, in the paths of its manifest


def interface():
    """Each public name's arguments with their defaults, and its attributes; each command's flags; and the columns."""
    return {
        "names": {name: _offered_by(getattr(gp, name)) for name in gp.__all__},
        "flags": {
            name: sorted(flag for each in command.params for flag in (*each.opts, *each.secondary_opts))
            for name, command in typer.main.get_command(app).commands.items()
        },
        "statuses": {status.name: status.value for status in gp.Status},
        "columns": {name: list(frame.columns) for name, frame in _frames().items()},
    }


def _offered_by(public):
    if isinstance(public, type) and issubclass(public, gp.Status | Exception):
        return {"arguments": [], "attributes": []}
    parameters = [each for each in inspect.signature(public).parameters.values() if not each.name.startswith("_")]
    fields = [field.name for field in dataclasses.fields(public)] if dataclasses.is_dataclass(public) else []
    attributes = {*fields, *dir(public)} if isinstance(public, type) else ()
    return {
        "arguments": [
            " ".join([each.kind.name.lower(), each.name, *([] if each.default is each.empty else [repr(each.default)])])
            for each in parameters
        ],
        "attributes": sorted(name for name in attributes if not name.startswith("_")),
    }


def _frames():
    quotes = CHAIN.drop(columns="volatility")
    return {
        "Result": gp.price(**PUT, volatility=0.3, greeks=True).to_frame(),
        "ImpliedResult": gp.implied_volatility(**PUT, price=9, greeks=True).to_frame(),
        "tree": gp.tree(**PUT, volatility=0.3),
        "price_chain": gp.price_chain(CHAIN, greeks=True),
        "implied_chain": gp.implied_chain(quotes),
        "implied_chain, with a yield": gp.implied_chain(quotes, dividend_yield="implied"),
        "read_chain": gp.read_chain(EXAMPLES / "made_up_chain.csv"),
        "fit_chain": gp.fit_chain(_quotes(), rate=0.04),
        "fit_chain, with a rate and a spot": gp.fit_chain(_quotes(exercise="european"), spot="implied"),
    }


def _quotes(**terms):
    axes = {"expiry": [0.25, 0.5], "strike": np.arange(80.0, 125, 5), "kind": ["call", "put"]}
    rows = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    rows = rows.assign(**{"symbol": "AAA", "spot": 100.0} | terms)
    value = gp.price_chain(rows, volatility=0.5 - rows.strike / 500, rate=0.04, dividends=[(0.2, 0.5)]).price
    return rows.assign(bid=(value - 0.05).round(2), ask=(value + 0.05).round(2))


def _smiles():
    on_futures = _quotes(exercise="european").drop(columns="spot").eval("forward = 99.5 * exp(0.04 * expiry)")
    return {
        "on a stock": gp.fit_smiles(_quotes(), rate=0.04, dividends=[(0.2, 0.5)]),
        "on a curve": gp.fit_smiles(_quotes(), rate={0.25: 0.04, 1: 0.041}, proportional_dividends=[(0.2, 0.005)]),
        "on futures": gp.fit_smiles(on_futures, rate=0.04),
    }


def readings_of(smiles):
    """Before, at, between and after the fitted expiries."""
    expiry, strike = np.array([[0.1], [0.25], [0.4], [2.0]]), [85, 100, 120]
    return {
        "expiries": smiles.expiries.tolist(),
        "forward": smiles.forward(expiry=expiry).tolist(),
        "volatility": smiles.volatility(strike=strike, expiry=expiry).tolist(),
        "density": smiles.density(strike=strike, expiry=expiry).tolist(),
        "strike": smiles.strike(delta=[-0.25, 0.25], expiry=expiry).tolist(),
    }


def public_objects():
    coerced = {"kind": ["put", "putt", "put", "put"], "spot": [100, 100, "n/a", -1], "errors": "coerce"}
    return {
        "methods": [
            gp.Analytic(),
            gp.AndersenLake(8, 9, 7, 30),
            gp.Binomial(200, "forward"),
            gp.CrankNicolson(100, 50, solver="psor", omega=1.2, spot_range=(20, 400)),
            gp.Explicit(100),
            gp.Implicit(100, 50, grid="heat"),
            gp.Serk(100, 100, 20),
        ],
        "result": gp.price(**PUT | coerced, volatility=0.3, greeks=True),
        "implied": gp.implied_volatility(**PUT, price=[9, 1, 200, np.nan]),
        "bounds": gp.bounds(**PUT),
        "surface": gp.surface(**PUT, volatility=0.3, method=gp.CrankNicolson(20, 10)),
        "status": gp.Status.BELOW_BOUND,
        "error": gp.ChainError("a message"),
        "functions": [public for name in gp.__all__ if inspect.isfunction(public := getattr(gp, name))],
        "partial": functools.partial(gp.price, **PUT, method=gp.Binomial(200)),
    }


def record(folder):
    (folder / "chains").mkdir(parents=True)
    (folder / "interface.json").write_text(json.dumps(interface(), indent=1) + "\n")
    objects = public_objects()
    (folder / "objects.pickle").write_bytes(pickle.dumps(objects))  # before any message has been formatted
    shown = {name: objects[name].to_frame().to_dict("list") for name in ("result", "implied")}
    (folder / "results.json").write_text(json.dumps(shown, indent=1) + "\n")
    for number in range(2):
        CHAIN.assign(spot=100 + number).to_parquet(folder / "chains" / f"{number}.parquet")
    smiles = _smiles()
    (folder / "smiles.pickle").write_bytes(pickle.dumps(smiles))
    (folder / "smiles.json").write_text(json.dumps({name: readings_of(each) for name, each in smiles.items()}) + "\n")
    (folder / "quotes").mkdir()
    for symbol in ("AAA", "BBB"):
        _quotes(symbol=symbol).to_parquet(folder / "quotes" / f"{symbol}.parquet")
    for command in (STREAMED, FITTED):
        subprocess.run([sys.executable, "-m", "gpupricer", *command.split()], cwd=folder, check=True)
        manifest = folder / command.split()[-1] / "_gpupricer.json"
        manifest.write_text(manifest.read_text().replace(str(folder.resolve()), HERE))


if __name__ == "__main__":
    record(Path(__file__).parent / sys.argv[1])
