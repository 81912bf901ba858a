"""From pixels to SIFT features and a whole-image signature."""
