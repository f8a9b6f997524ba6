"""Whole jobs: a run, a trade-off, an error bar, a sweep."""
