"""The rate and the dividends that the made-up chain's quotes imply, beside those that it was made with."""

from pathlib import Path

from make_chain import DIVIDENDS, RATE

import gpupricer as gp

market = gp.fit_market(gp.read_chain(Path(__file__).with_name("made_up_chain.csv")))
rate, borrowing = market.estimates.itertuples()

print(f"\n{'':11}{'True':20}Found, ± a standard error")
print(f"{'rate':11}{RATE:<20.2%}{rate.value:.2%} ± {rate.error:.2%}")
print(f"{'borrowing':11}{0:<20.2%}{borrowing.value:.2%} ± {borrowing.error:.2%}")
for (date, amount), found in zip(DIVIDENDS, market.dividends.itertuples(), strict=True):
    days = f"{found.ex_date:%Y-%m-%d} ({found.earliest:%m-%d} to {found.latest:%m-%d})"
    print(f"{'dividend':11}{f'{amount:.2f} on {date}':20}{found.amount:.2f} ± {found.error:.2f} on {days}")
