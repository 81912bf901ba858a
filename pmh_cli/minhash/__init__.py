"""The min-hash family: arrays in, arrays out."""
