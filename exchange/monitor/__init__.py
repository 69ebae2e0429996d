"""Watches a market for concentration and manipulation. It has no I/O, and changes nothing."""
