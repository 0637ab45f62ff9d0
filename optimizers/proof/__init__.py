"""Branch and bound over boxes of thresholds."""
