"""Smiles without arbitrage, from the volatilities of bids and asks. Nothing in here knows of frames or files."""
