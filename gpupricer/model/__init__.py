"""What is priced: the terms, the payoffs, and a batch of checked contracts."""
