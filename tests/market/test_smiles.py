"""`fit_smiles`, against smiles that are known in closed form."""

import pickle

import numpy as np
import pandas as pd
import pytest
from known_smiles import EXPIRIES, MODELS, RATE, SPOT, assert_no_arbitrage, forward_at, known_chain
from scipy import stats
from scipy.special import ndtr

import gpupricer as gp


@pytest.fixture(scope="module", params=MODELS)
def fitted(request):
    return gp.fit_smiles(known_chain(request.param), rate=RATE), MODELS[request.param]


@pytest.mark.parametrize("expiry", [*EXPIRIES, 0.15, 0.7])
def test_the_volatility_and_the_forward_come_back(fitted, expiry):
    smiles, model = fitted
    strikes = np.clip(np.linspace(-2, 2, 41) * model(0, expiry) * expiry**0.5, -1.2, 0.6)
    found = smiles.volatility(strike=forward_at(expiry) * np.exp(strikes), expiry=expiry)
    assert found == pytest.approx(model(strikes, expiry), abs=0.003 if expiry in EXPIRIES else 0.015 * model(0, expiry))
    assert smiles.forward(expiry=expiry) == pytest.approx(forward_at(expiry), rel=1e-4)


@pytest.mark.parametrize("expiry", [0.02, *EXPIRIES, 0.15, 3])
def test_the_density_has_one_peak_and_gives_the_prices(fitted, expiry):
    smiles, model = fitted
    forward = smiles.forward(expiry=expiry)
    spots = forward * np.exp(np.linspace(-16, 12, 4001) * model(0, expiry) * expiry**0.5)
    density = smiles.density(strike=spots, expiry=expiry)
    per_log = density * spots
    assert ((per_log[1:-1] > per_log[:-2]) & (per_log[1:-1] > per_log[2:])).sum() == 1
    deviation = smiles.volatility(strike=forward, expiry=expiry) * expiry**0.5
    means = [np.trapezoid(density * paid, spots) for paid in (1, spots / forward, np.maximum(spots / forward - 1, 0))]
    assert means == pytest.approx([1, 1, 2 * ndtr(deviation / 2) - 1], abs=2e-4)


def test_a_flat_smile_has_a_lognormal_density():
    smiles, spots = gp.fit_smiles(known_chain("flat"), rate=RATE), np.linspace(130, 300, 50)
    expected = stats.lognorm.pdf(spots, 0.25 * 0.5**0.5, scale=forward_at(0.5) * np.exp(-(0.25**2) / 4))
    assert smiles.density(strike=spots, expiry=0.5) == pytest.approx(expected, abs=0.01 * expected.max())


def test_two_true_peaks_are_kept():
    """As before a verdict: the spot ends near 160 or near 240."""
    chain = pd.MultiIndex.from_product([np.arange(100, 330, 2.5), ["call", "put"]]).to_frame(False, ["strike", "kind"])
    terms = {"expiry": 0.1, "rate": 0.0, "exercise": "european"}
    value = sum(gp.price_chain(chain, spot=spot, volatility=0.3, **terms).price for spot in (160, 240)) / 2
    chain = chain.assign(bid=(value - 0.03).clip(0), ask=value + 0.03)
    low, valley, high = gp.fit_smiles(chain, spot=200, **terms).density(strike=[160, 198, 238], expiry=0.1)
    assert (low, high) == pytest.approx(0.5 / np.array([160, 240]) / (0.3 * (0.2 * np.pi) ** 0.5), rel=0.05)
    assert valley < 0.4 * high


def test_no_arbitrage(fitted):
    assert_no_arbitrage(fitted[0])


@pytest.mark.filterwarnings("ignore:.*(contradict the spot|poor_fit)")
@pytest.mark.parametrize("seed", range(8))
def test_no_arbitrage_whatever_the_quotes(seed):
    random, chain = np.random.default_rng(seed), known_chain("stock", "european", step=5)
    levels = pd.Series(random.lognormal(0, 0.1 * seed, len(EXPIRIES)), EXPIRIES)
    volatility = chain.truth * chain.expiry.map(levels) * random.lognormal(0, 0.03 * seed, len(chain))
    value = gp.price_chain(chain, volatility=volatility, rate=RATE).price
    chain = chain.assign(bid=(value - 0.02).round(2), ask=(value + 0.02).round(2)).sample(
        frac=1 / (1 + seed), random_state=seed
    )
    assert_no_arbitrage(gp.fit_smiles(chain, rate=RATE))


def test_a_strike_has_the_delta_that_was_asked_for(fitted):
    smiles, deltas, expiry = (
        fitted[0],
        np.array([-0.001, -0.25, -0.9, 0.5, 0.1]),
        np.array([[0.01], [0.25], [0.3], [5]]),
    )
    strikes = smiles.strike(delta=deltas, expiry=expiry)
    deviations = smiles.volatility(strike=strikes, expiry=expiry) * np.sqrt(expiry)
    found = ndtr(np.log(smiles.forward(expiry=expiry) / strikes) / deviations + deviations / 2) - (deltas < 0)
    assert found == pytest.approx(np.broadcast_to(deltas, (4, 5)), abs=1e-8)


def test_the_forward_drops_at_a_dividend_and_the_smile_is_that_of_the_rows():
    paid = [(0.4, 3.0)]
    chain = known_chain(dividends=paid, dividend_yield=0.0)
    smiles = pickle.loads(pickle.dumps(gp.fit_smiles(chain, rate=RATE, dividends=paid)))
    before = SPOT * np.exp(RATE * 0.4)
    assert smiles.forward(expiry=[0, 0.3999, 0.4001]) == pytest.approx([SPOT, before, before - 3], abs=0.03)
    rows = gp.fit_chain(chain, rate=RATE, dividends=paid)
    assert smiles.volatility(strike=rows.strike, expiry=rows.expiry) == pytest.approx(rows.fitted_volatility, abs=1e-9)


def test_wrong_arguments(fitted):
    smiles = fitted[0]
    assert np.isnan(smiles.volatility(strike=[np.nan, 200], expiry=1)).tolist() == [True, False]
    with pytest.raises(ValueError, match="expiry is 0; give"):
        smiles.density(strike=200, expiry=0)
    with pytest.raises(ValueError, match="delta is 25; give"):
        smiles.strike(delta=25, expiry=1)
    with pytest.raises(ValueError, match="give numbers, in years"):
        smiles.forward(expiry=np.timedelta64(30, "D"))


def test_smiles_are_for_one_underlying_that_has_quotes():
    chain = known_chain(step=10)
    with pytest.raises(gp.ChainError, match="2 underlyings"):
        gp.fit_smiles(pd.concat([chain.assign(symbol=symbol) for symbol in "AB"]), rate=RATE)
    with pytest.raises(gp.ChainError, match=r"no smile to fit.*quote="):
        gp.fit_smiles(chain.assign(bid=0, ask=0), rate=RATE)
