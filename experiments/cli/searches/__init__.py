"""Commands that search, and that show searches."""
