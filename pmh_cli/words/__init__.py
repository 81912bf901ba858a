"""The visual vocabulary and the inverted file."""
