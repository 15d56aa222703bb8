"""Barrier options under local volatility, and their hedges."""
