"""Forecasts of every policy's measures from the solve of one. They steer a search, and are never reported.

pieces.py writes a question as ratios of rewards, and lumping.py shrinks the chain to a few states for each level.
forecasting.py joins the two into a `Forecast`, and folding.py solves its small chain for any policy.
"""
