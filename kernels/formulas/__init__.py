"""What theory gives without any lattice or iteration on a boundary."""
