"""Timelines of two videos to the stretches that match."""
