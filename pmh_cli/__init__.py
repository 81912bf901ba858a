"""pmh finds duplicates and partial duplicates in image collections."""

__version__ = "0.1.0"
