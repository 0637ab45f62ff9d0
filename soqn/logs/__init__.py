"""Arrival logs, and reading them as people save them."""
