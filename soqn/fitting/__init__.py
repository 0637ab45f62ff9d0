"""Fitting an MMAP to a log of arrivals."""
