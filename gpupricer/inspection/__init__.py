"""The entry points that show more than a price."""
