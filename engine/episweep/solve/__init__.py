"""Solving: forward runs, optimal control, R0 and equilibria."""
