"""Environments for reinforcement learning, on the same market as any simulation."""
