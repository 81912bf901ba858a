"""Listing, decoding and describing image files."""
