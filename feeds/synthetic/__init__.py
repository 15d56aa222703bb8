"""A seeded, synthetic market whose truth is known."""
