"""Vendor files in, canonical frames out; and the synthetic market."""
