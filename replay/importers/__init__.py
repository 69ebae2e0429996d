"""Scenarios made from public data sets."""
