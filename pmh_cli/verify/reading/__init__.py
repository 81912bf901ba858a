"""Comparing print letter by letter, to tell one paper from another filling of its form."""
