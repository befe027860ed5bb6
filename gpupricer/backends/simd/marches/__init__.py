"""The named methods' inner loops on packs: a grid with its solvers, and a tree."""
