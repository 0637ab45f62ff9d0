"""Solves the chain's two linear systems: x Q = 0 for the distribution, and r + Q h = g for a reward's bias.

stationary.py chooses between direct.py and iterative.py for the first, and bias.py solves the second. Both iterations
use system.py, which runs krylov.py over the sweeps.py of a stencil.py.
"""
