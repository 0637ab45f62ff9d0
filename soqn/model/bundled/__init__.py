"""Model files that ship with soqn, loaded by name."""
