"""Whether a pair is `identical` or a `duplicate`. `compare.py` has the steps in order."""
