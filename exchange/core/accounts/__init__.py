"""Positions and money, and the invariants that they must keep."""
