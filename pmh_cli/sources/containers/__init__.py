"""Archives, tables and videos: files with images inside.

Each format has a reader, whose `entries` yields what the container holds. `walk` takes the images
from those, and enters nested containers.
"""
