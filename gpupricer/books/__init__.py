"""Books of positions: their value, their profit in scenarios, and what a past profit came from."""
