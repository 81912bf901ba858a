"""The pictures in the manual."""
