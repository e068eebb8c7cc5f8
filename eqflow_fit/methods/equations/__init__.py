"""Equations from the weak form of stationarity. This goes beyond the paper."""
