"""Least-cost dispatch: in real time, at nodal prices, and as redispatch within zones."""
