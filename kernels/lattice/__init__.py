"""A call or put with cash dividends or exercise dates, on a small explicit lattice without its leading errors.

It marches the excess U = V - ω(S - K) back from expiry, with the strike as its currency. So exercise is U ≥ 0, and a
step loses what waiting costs. The nodes move with the drift, which leaves a pure diffusion, and with the weights 1/6,
2/3, 1/6 that is of fourth order. The nodes are never placed by the spot, so the error is smooth in it.
"""
