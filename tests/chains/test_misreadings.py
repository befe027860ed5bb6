"""A chain whose numbers speak against its reading gets a warning that names the cause."""

import io
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import gpupricer as gp

EXAMPLE = Path(__file__).parents[2] / "examples" / "made_up_chain.csv"


@pytest.fixture(scope="module")
def chain():
    chain = gp.read_chain(EXAMPLE)[["kind", "spot", "strike", "expiry", "bid", "ask"]]
    found = gp.implied_chain(chain, rate=0.043, exercise="european", greeks=False, backend="numpy")
    return pd.DataFrame(chain.assign(iv=found.implied_volatility).to_dict("list"))


def read(frame, **options):
    return gp.read_chain(io.StringIO(frame.to_csv(index=False)), **options)


def scaled(frame, factor, *names):
    return frame.assign(**{name: frame[name] * factor for name in names})


FAULTS = {
    "swapped": lambda chain: chain.assign(kind=np.where(chain.kind == "call", "put", "call")),
    "seem to be puts": lambda chain: chain[chain.kind == "put"].assign(kind="call"),
    "taken as one": lambda chain: chain.assign(kind="call"),
    "bids are above": lambda chain: chain.assign(bid=chain.ask, ask=chain.bid),
    "--fraction volatility": lambda chain: chain.rename(columns={"iv": "IV (%)"}),
    "units of the underlying; multiply": lambda chain: scaled(chain, 1 / chain.spot, "bid", "ask"),
    "may be in units of the underlying": lambda chain: scaled(chain, 1 / chain.spot, "bid", "ask").drop(columns="iv"),
    "seem to be in cents": lambda chain: scaled(chain, 100, "bid", "ask"),
    "above the most that they can pay": lambda chain: scaled(chain, 100, "bid", "ask").drop(columns="iv"),
    "--column days": lambda chain: scaled(chain, 365, "expiry"),
    "thousandths": lambda chain: scaled(chain, 1000, "strike"),
    r"a spot of about 18\d, far from 2": lambda chain: scaled(chain, 1.2, "spot"),
    r"a spot of about 18\d, far from 45": lambda chain: scaled(chain, 0.25, "spot").drop(columns="iv"),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_each_fault_is_named(chain, cause):
    with pytest.warns(UserWarning, match=f"may be misread.*{cause}") as caught:
        found = read(FAULTS[cause](chain))
    assert len(caught) == len(found.attrs["warnings"]) == 1
    assert caught[0].filename == __file__


def test_a_stale_spot_and_a_few_bad_quotes_are_no_misreading(chain):
    factors = np.where(np.arange(len(chain)) % 23, 1, 0.1)
    assert not read(scaled(scaled(chain, 1.02, "spot"), factors, "bid", "ask")).attrs["warnings"]


def test_a_keyword_is_checked_where_the_quotes_are_used(chain):
    without_kind, options = read(chain.drop(columns="kind")), {"rate": 0.04, "exercise": "european", "backend": "numpy"}
    with pytest.warns(UserWarning, match="--column kind=NAME") as caught:
        gp.implied_chain(without_kind, kind="call", **options)
    assert caught[0].filename == __file__
    assert gp.price_chain(read(chain), spot=100, **options).price.notna().any()  # a scenario, and no warning


def test_a_vendors_dask_frame_is_read_as_its_file_is():
    path = Path(__file__).parents[1] / "files" / "reading" / "layouts" / "optionsdx.txt"
    rows = pd.concat([pd.read_csv(path, skipinitialspace=True)] * 4, ignore_index=True)
    lazy = dd.from_pandas(rows, npartitions=4).map_partitions(lambda part: part[part.index > 0])  # one is empty
    found = gp.implied_chain(lazy, rate=0.04).compute()
    expected = gp.implied_chain(gp.read_chain(path), rate=0.04)
    assert found.index.tolist() == [1, 1, 2, 2, 3, 3]
    assert found.implied_volatility.tolist() == pytest.approx(expected.implied_volatility.tolist() * 3)
