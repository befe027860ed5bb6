"""How `price` and `implied` run: on one contract, on one file, or on many."""
