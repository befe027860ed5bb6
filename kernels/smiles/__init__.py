"""The hot loops of the smiles, as routines: the prices of a mixture of lognormals, and the fit of its weights.

A mixture is the distribution of the spot at one expiry over its forward. `moneyness` is ln(K/F), and a price is that of
the option that is out of the money, over the discounted forward.
"""
