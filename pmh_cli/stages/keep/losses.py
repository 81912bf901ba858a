"""The rule of pruning: a file may go only if its keeper holds everything that it holds, and nothing
else depends on it.

Each function lists what speaks against it, in words that can follow the file's name.
"""

import os
from collections.abc import Collection

from pmh_cli.base import members as held
from pmh_cli.base.members import DITHERED, LOSSES, Inventory, Member
from pmh_cli.base.pairs import PROVEN, Link

_VISIBLE = 2.5  # in CIE Lab. Rounding to 8 bits moves a colour by less
_SAME_GAMUT = 1.25  # ringing carries a poor copy's colours this much farther out
_REDUCED = 0.8  # share of the area at which a copy's tones may come from averaging alone
_ORDER = {name: i for i, name in enumerate((*sum(LOSSES.values(), ()), held.MORE_PICTURES))}
_NAMED_COMPANIONS = 3


def names_held(file: Member) -> set[str]:
    """What a file has beyond a plain picture."""
    own = file.inventory or Inventory()
    extras = {
        held.DEPTH: own.bits > 8,
        held.TRANSPARENCY: file.alpha,
        held.GAMUT: own.gamut > _VISIBLE,
    }
    return {name for name, _ in own.items} | {name for name, has in extras.items() if has}


def richness(file: Member) -> tuple[int, int]:
    """Greater for a file that holds all that another does, and more."""
    return len(names_held(file)), len(file.inventory.items) if file.inventory else 0


def listed(names: Collection[str]) -> str:
    *first, last = sorted(names, key=_ORDER.__getitem__)
    return f"has {', '.join(first)}{' and ' if first else ''}{last}"


def content_losses(
    file: Member, keeper: Member, link: Link, accepted: Collection[str] = ()
) -> list[str]:
    """`link` leads from the file to the keeper. `accepted` holds keys of LOSSES."""
    own, other = file.inventory, keeper.inventory
    if own is None or other is None:
        return ["could not be compared in full"]
    names = {name for name, _ in own.items - other.items - other.spare}
    area, other_area = file.width * file.height, keeper.width * keeper.height
    checks = {
        held.TRANSPARENCY: file.alpha and not keeper.alpha,
        # Pictures with different profiles were compared in sRGB, and so not in these colours.
        held.GAMUT: own.gamut > _VISIBLE
        and (own.profile != other.profile or own.gamut > _SAME_GAMUT * other.gamut + 1),
        held.PROFILE: link.profile > 0,
        held.DEPTH: own.bits > other.bits,
        held.NUMBERS: (own.numbers and not other.numbers and link.relation != "identical")
        or (bool(own.labels) and area == other_area and own.labels != other.labels),
        held.TONES: own.tones > other.tones
        and link.relation != "identical"
        and (other.tones == DITHERED or area > _REDUCED * other_area),
    }
    names.update(name for name, lost in checks.items() if lost)
    if link.source == -PROVEN:  # whatever values it has, it has them from the keeper
        names.difference_update(LOSSES["bit-depth"])
    names.difference_update(*(LOSSES[kind] for kind in accepted))
    return [listed(names)] if names else []


def is_safer_place(file: Member, keeper: Member) -> bool:
    """Whether the file may outlast the keeper, which lies in a bin, a cache or a snapshot."""
    theirs, ours = keeper.surroundings.transient, file.surroundings.transient
    return bool(theirs) and not (ours + os.sep).startswith(theirs + os.sep)


def mark_losses(file: Member, keeper: Member, accepted: Collection[str] = ()) -> list[str]:
    """What people have said of a picture outside its bytes."""
    own, other, found = file.surroundings, keeper.surroundings, []
    names = sorted({name for name, _ in {*own.attributes} - {*other.attributes}})
    if names and "metadata" not in accepted:
        found.append(f"has the extended attribute{'s' * (len(names) > 1)} {', '.join(names)}")
    is_inside = keeper.path.startswith(os.path.dirname(file.path) + os.sep)
    if own.label not in ("", other.label) and not is_inside and "labels" not in accepted:
        found.append(f"has the label {own.label}")
    return found


def place_losses(
    file: Member, keeper: Member, accepted: Collection[str] = (), *, with_companions: bool = False
) -> list[str]:
    around = file.surroundings
    found = [around.fixed or "is a reference"] if around.fixed or file.reference else []
    if is_safer_place(file, keeper):
        found.append(f"lies outside {os.path.basename(keeper.surroundings.transient)}")
    orphans = [path for path in around.companions if path not in keeper.surroundings.companions]
    if orphans and not with_companions:
        folder = os.path.dirname(file.path)
        names = [os.path.relpath(path, folder) for path in orphans[:_NAMED_COMPANIONS]]
        more = " and others" if orphans[_NAMED_COMPANIONS:] else ""
        found.append(f"has {', '.join(names)}{more} beside it")
    return found + mark_losses(file, keeper, accepted)
