"""Scaled programs over shares in [0, 1], and the solvers for each kind of them."""
