"""The release, and the version of the rules by which it judges."""

__version__ = "0.1.0"

# Raise it when `matching`, `groups`, `videos`, `inventory` or `keep` change their answers, so that
# what a work folder remembers of them is neither reused nor acted on.
RULES_VERSION = 14
