"""Recorded bids and recorded markets: reading, replaying and exporting them."""
