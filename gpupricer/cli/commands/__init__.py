"""A file for each command, and the made-up contracts that two of them share."""
