"""Comparing searchers: pure functions of the tables of problems, runs and trials."""
