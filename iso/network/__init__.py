"""Buses and branches: power flows, sensitivity factors, losses and N-1 limits."""
