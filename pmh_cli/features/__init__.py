"""From pixels to SIFT features and a global descriptor."""
