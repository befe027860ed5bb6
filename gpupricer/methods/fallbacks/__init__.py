"""What the host does with the contracts and quotes that no kernel answers."""
