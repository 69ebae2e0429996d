"""The grid and its operator: pure functions and values, with no knowledge of the market."""
