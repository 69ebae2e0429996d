"""Reads MATPOWER case files."""

from replay.io.matpower.reader import read_case

__all__ = ["read_case"]
