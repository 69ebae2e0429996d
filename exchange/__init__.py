"""The market: its protocol, its deterministic core, and the server around them."""
