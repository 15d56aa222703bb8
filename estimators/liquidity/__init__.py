"""Depth curves of limit order books, their factors and forecasts, and the cost of trading against them."""
