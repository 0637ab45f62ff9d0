"""Commands that make tables and figures from many policies."""
