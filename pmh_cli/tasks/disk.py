"""How much disk a run will need, for its stage files and its scratch files."""

import shutil

from pmh_cli.errors import PmhError
from pmh_cli.settings import Settings
from pmh_cli.tasks import collisions
from pmh_cli.tasks.context import Context
from pmh_cli.text import byte_size, count, log, printable

_BYTES_AN_IMAGE = 600
_BYTES_A_FEATURE, _BYTES_A_SKETCH = 120, 9  # in all stages' files; half the sketches are repeats
_BYTES_A_CANDIDATE, _BYTES_A_PAIR = 45, 16  # listed, and in a run
# A sketch collides by chance with one in this many images, and a fifth of those have a score.
_CHANCE, _SCORED = 9e6, 0.2


def estimate(settings: Settings, new: int, total: int) -> tuple[int, int]:
    """The bytes that stay and the most that are needed for a while, for `new` of `total` images."""
    sketches = settings.sketches if settings.features else 0
    pairs = sketches * min(total / _CHANCE, 2)  # an image has, since a bucket's pairs are bounded
    filters = collisions.Filters.of(settings, 0)
    pairs *= 1 if filters.need_all else _SCORED
    each = _BYTES_AN_IMAGE + settings.features * _BYTES_A_FEATURE + sketches * _BYTES_A_SKETCH
    each += _BYTES_A_CANDIDATE * int(min(pairs, filters.top or pairs))
    runs = _BYTES_A_PAIR * pairs * min(2 * new, total)
    gathered = new * sketches * _BYTES_A_SKETCH / collisions.GATHERED
    return new * each, int(runs + gathered)


def check_disk(ctx: Context, new: int, total: int) -> None:
    lasting, scratch = estimate(ctx.settings, new, total)
    free = shutil.disk_usage(ctx.work.root).free
    need = (
        f"{count(new, 'new image')} will need about {byte_size(lasting + scratch)} of disk, "
        f"{byte_size(scratch)} of it for scratch files; {byte_size(free)} is free"
    )
    if lasting + scratch > free:
        raise PmhError(
            f"{need} in {printable(ctx.work.root)}. "
            "Free some space, or choose another folder with --work"
        )
    if new >= 1000:
        log.info("%s.", need)
