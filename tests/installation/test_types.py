"""A user's script passes `mypy --strict`, and gets real types back."""

import subprocess
import sys

from processes import copy_package

SCRIPT = """
import datetime as dt
from pathlib import Path
from typing import assert_type

import numpy as np
import pandas as pd
import polars as pl
from matplotlib.figure import Figure
from numpy.typing import NDArray

import gpupricer as gp

result = gp.price(
    kind=["call", "put"], spot=100, strike=np.array([90, 110]), expiry=pd.Series([0.5, 1]), volatility=0.2, rate=0.04,
    dividends=[(0.2, 0.5)], exercise_times=[[0.1, 0.2], [0.3]], method=gp.CrankNicolson(200, 100), greeks=True,
)
assert_type(result.price, NDArray[np.float64])
assert_type(result.ok, NDArray[np.bool_])
assert_type(result.status, NDArray[np.int8])
assert_type(result.to_frame(), pd.DataFrame)
hedge: NDArray[np.float64] = -100 * result.delta
result.delta.misspelt  # type: ignore[union-attr]

gp.price(kind="put", forward=72, strike=70, expiry=1, volatility={"3m": 0.3, 2: 0.2}, rate=0.04, events=[(0.1, 0.06)])

found = gp.implied_volatility(price=result.price, kind="put", spot=100, strike=100, expiry=1, rate=0.04)
assert_type(found.volatility, NDArray[np.float64])
assert_type(gp.bounds(kind="put", spot=100, strike=100, expiry=1, rate=0.04).lower, NDArray[np.float64])
assert_type(gp.surface(kind="put", spot=100, strike=100, expiry=1, volatility=0.2, rate=0.04), gp.Surface)
assert_type(gp.tree(kind="put", spot=100, strike=100, expiry=1, volatility=0.2, rate=0.04, steps=3), pd.DataFrame)
assert_type(gp.plot_value(kind="put", spot=100, strike=100, expiry=1, volatility=0.2, rate=0.04), Figure)

chain = gp.read_chain(Path("chain.csv"), as_of=dt.date(2025, 1, 31))
assert_type(chain, pd.DataFrame)
assert_type(gp.implied_chain(chain, rate={"3m": 0.04, 2: 0.05}, dividends=[("2025-03-03", 0.5)]), pd.DataFrame)
assert_type(gp.implied_chain(chain, "bid", rate=0.04, dividend_yield="implied", dividends="paid.csv"), pd.DataFrame)
assert_type(gp.price_chain(chain, rate=0.04, dividends={"AAA": [(dt.date(2025, 3, 3), 0.5)]}), pd.DataFrame)
assert_type(gp.price_chain(pl.DataFrame(), rate=0.04, units="desk", as_of="2025-01-31"), pl.DataFrame)
assert_type(gp.plot_smiles(chain), Figure)
assert_type(gp.fit_chain(chain, rate=0.04, spot="implied", greeks="all"), pd.DataFrame)
smiles: gp.Smiles = gp.fit_smiles(chain, rate=0.04)
assert_type(smiles.volatility(strike=[90, 100], expiry=0.5), NDArray[np.float64])

# Strict mypy fails on an ignore that is not needed, so each of these mistakes has to be caught.
gp.price_chian  # type: ignore[attr-defined]
gp.price_chain(chain, rates=0.04)  # type: ignore[call-arg]
gp.bounds(kind="put", strikes=100)  # type: ignore[call-arg]
"""


MISTAKES = """
from gpupricer.lanes import Flags, Index, Real, Rows, any_lane, exp, highest, where

def program(rows: Rows, x: Real, flags: Flags, n: Index) -> Real:
    where(x, flags, 0.0)  # type: ignore[call-overload]
    exp(flags)  # type: ignore[arg-type]
    any_lane(x)  # type: ignore[arg-type]
    rows[x]  # type: ignore[index]
    rows[n] = flags  # type: ignore[assignment]
    ~x  # type: ignore[operator]
    flags + flags  # type: ignore[operator]
    range(x)  # type: ignore[call-overload]
    return where(flags & (2.0 * x > rows[highest(x) + n]), 1.0 - x, 0.0)
"""


def test_a_users_script_and_a_lane_programs_mistakes(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "mistakes.py").write_text(MISTAKES)
    copy_package(tmp_path)
    # As for an installed package, only the scripts' own errors are reported.
    command = [sys.executable, "-m", "mypy", "--strict", "--follow-imports=silent", "script.py", "mistakes.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
