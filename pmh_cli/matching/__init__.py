"""From candidate pairs to links, and from links to groups."""
