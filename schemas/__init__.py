"""The shape of every input, result and setting."""
