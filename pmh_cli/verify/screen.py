"""A look at a pair's shared words, a hundred times cheaper than verifying it."""

from pmh_cli.verify.correspondences import agreeing_words, word_matches
from pmh_cli.words.bags import Bags


def screen(a: Bags, b: Bags) -> tuple[int, int]:
    """The evidence for a plain transform between two images, and for a mirrored one."""
    matches = word_matches(a.words, a.signatures, b.words, b.signatures)
    sides = (matches, a.points, a.flips, b.points, b.flips)
    return agreeing_words(*sides, False), agreeing_words(*sides, True)
