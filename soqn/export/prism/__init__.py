"""A model and a policy in the PRISM language, which Storm reads too."""

from .program import prism_program

__all__ = ["prism_program"]
