"""Bots that bid quantities from their own costs and the posted prices."""
