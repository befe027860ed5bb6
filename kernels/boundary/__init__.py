"""The boundary method, for an American call or put without cash dividends.

It is from Andersen, Lake and Offengenden, "High-performance American option pricing" (2016). equation.py has the
method, rules.py its nodes and quadratures, and calibration.py the sizes that meet a tolerance. One set of sizes is a
tier.
"""
