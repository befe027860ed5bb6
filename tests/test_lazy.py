"""The entry points on Dask arrays."""

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from batches import market_batch, mixed_batch, refuse_to_compute

import gpupricer as gp

PUT = {"kind": "put", "strike": 100, "expiry": 0.5, "rate": 0.04}


def test_arrays_stay_lazy_and_match_one_process(client):
    terms = mixed_batch(30)
    lazy = terms | {
        "strike": da.from_array(terms["strike"], 7),
        "dividends": da.from_array(terms["dividends"], (11, 2, 1)),
    }
    spots = np.array([[100.0], [-1]])
    with dask.config.set(scheduler=refuse_to_compute):
        result = gp.price(**lazy | {"spot": spots}, greeks=True, errors="coerce")
        quotes = gp.price(**PUT, spot=da.full(9, 100, chunks=4), volatility=0.3).price
        implied = gp.implied_volatility(price=quotes, **PUT, spot=100)
    with dask.config.set(scheduler=client):
        expected = gp.price(**terms | {"spot": spots}, greeks=True, errors="coerce")
        pd.testing.assert_frame_equal(result.to_frame(), expected.to_frame(), atol=1e-7)
        assert implied.volatility.compute() == pytest.approx([0.3] * 9, abs=5e-4)


def test_the_terms_of_the_market_follow_their_blocks():
    terms = market_batch(12)
    lazy = terms | {"strike": da.from_array(terms["strike"], 5), "events": da.from_array(terms["events"], (4, 2, 2))}
    assert gp.price(**lazy).price.compute() == pytest.approx(gp.price(**terms).price, abs=1e-9)
    future = {"volatility": {0.2: 0.3, 1: 0.2}, **PUT}
    found = gp.price(**future, forward=da.full(4, 99, chunks=2)).price.compute()
    assert found == pytest.approx(gp.price(**future, forward=[99] * 4).price)
