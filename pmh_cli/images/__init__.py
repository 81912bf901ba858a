"""From a stream of bytes to pixels. Nothing here opens a path."""
