"""A scenario run as a live exchange, assembled from the other packages."""
