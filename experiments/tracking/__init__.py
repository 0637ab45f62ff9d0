"""Logging to MLflow: a run is written to a journal on disk, and an outbox sends it on from there."""
