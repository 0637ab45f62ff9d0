"""The model: what users describe, checked and immutable."""
