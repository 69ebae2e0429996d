"""A scenario traded in one process on a simulated clock, and scored against least cost."""
