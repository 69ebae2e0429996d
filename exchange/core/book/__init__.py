"""Resting bids and the posted prices at which they trade."""
