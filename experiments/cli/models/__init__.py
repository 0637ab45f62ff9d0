"""Commands about one model and one policy."""
