"""Commands that read logs and simulate."""
