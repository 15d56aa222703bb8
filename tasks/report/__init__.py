"""Gathers what reports show from a store's published views."""
