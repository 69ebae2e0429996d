"""The ISO's postings, as the core holds them: the grid, its limits and the resources on it."""
