"""Campaigns: problems x searchers x seeds, kept on disk so that no work is done twice."""
