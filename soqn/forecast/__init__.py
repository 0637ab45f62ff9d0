"""Forecasts of every policy's measures from the solve of one. They steer a search, and are never reported."""
