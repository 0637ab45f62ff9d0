"""The numerical example of the paper, computed again and set beside what it prints."""
