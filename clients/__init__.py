"""The trader's library and the built-in bots."""
