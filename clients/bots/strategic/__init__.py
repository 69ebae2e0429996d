"""Bots that try to move prices, for testing the market's caps and its monitor."""
