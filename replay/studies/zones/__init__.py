"""The zone study: what congestion inside zones costs, and where to draw new ones."""
