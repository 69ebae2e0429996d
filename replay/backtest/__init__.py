"""A bot as a price-taker, on a table of prices or on those that a market posted."""
