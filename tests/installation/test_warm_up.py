"""After `warm_up`, no call compiles."""

from processes import ROOT, run_python

PROGRAM = f"""
sys.path.append({str(ROOT / "tests" / "support")!r})
from batches import KINDS, market_batch, mixed_batch, quoted_chain
from gpupricer.backends.simd import machine_code
from gpupricer.backends.simd.marches import grid
from tables import table, terms_of

def loaded():
    return len(machine_code._engines) + grid._march_by.cache_info().currsize

gp.warm_up()
before = loaded()
gp.price(**PUT)
for terms in mixed_batch(9, kinds=KINDS), market_batch(9), terms_of(table("vanilla")), terms_of(table("hard")):
    prices = gp.price(**terms, greeks="all", errors="coerce").price
    del terms["volatility"]
    gp.implied_volatility(price=prices, **terms, errors="coerce")
gp.fit_chain(quoted_chain())
market = gp.fit_market(gp.read_chain({str(ROOT / "examples" / "made_up_chain.csv")!r}))
market.term_structure()
market.smiles.density(strike=180, expiry=0.3)
print(loaded() - before)
"""


def test_nothing_is_left_to_compile():
    assert run_python(PROGRAM).split() == ["0"]
