"""Reads MATPOWER case files."""

from replay.matpower.reader import read_case

__all__ = ["read_case"]
