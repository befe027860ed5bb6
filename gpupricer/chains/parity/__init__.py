"""What calls and puts at the same strike say of the forward, the spot and the rate."""
