"""A scenario: the grid, the rules and the resources, kept as a folder of tables."""
