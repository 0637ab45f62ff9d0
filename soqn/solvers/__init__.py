"""Solvers for the stationary distribution, and bounds on the long-run reward."""
