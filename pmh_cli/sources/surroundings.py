"""Looking at where files lie, and at what depends on them there."""

import os
from collections.abc import Container, Sequence
from functools import cache

from pmh_cli.records import Member
from pmh_cli.records.inventory import Surroundings
from pmh_cli.sources.companions import Companions
from pmh_cli.sources.local import identity
from pmh_cli.sources.special_folders import Places


def look_around(files: Sequence[Member], linked: Container[str] = ()) -> Companions:
    """Set each file's `surroundings`. `linked` are the paths at which a symbolic link points."""
    companions, places, real = Companions(), Places(), cache(os.path.realpath)
    folder_identity = cache(identity)

    def entry(path: str) -> object:
        """A hard link is another entry for one file, and a bind mount is the same entry."""
        try:
            return folder_identity(os.path.dirname(path)), identity(path)
        except OSError:
            return path

    references = {entry(file.path) for file in files if file.reference}
    for file in files:
        path = file.path
        folder, name = os.path.split(path)
        is_link = os.path.islink(path)
        target = real(path) if is_link else os.path.join(real(folder), name)
        try:
            own, beside_raw = companions.of(path), companions.is_beside_raw(path)
            owners, fixed = companions.owners(path), ""
        except OSError:
            own, beside_raw, owners, fixed = (), False, [], "lies in a folder that cannot be listed"
        if file.reference or (references and entry(path) in references):
            fixed = "is a reference"
        elif library := places.library(real(folder)):
            fixed = f"is part of {os.path.basename(library)}, which a program manages"
        elif is_link:
            fixed = "is a link, not a file"
        elif path in linked:
            fixed = "is the target of a link"
        elif owners:
            fixed = f"is a label of {owners[0]}"
        transient = places.transient_of_file(target) or places.transient(real(folder))
        file.surroundings = Surroundings(own, beside_raw, transient, fixed)
    return companions
