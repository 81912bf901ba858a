"""Looking at where files lie, and at what depends on them there."""

import os
from collections.abc import Container, Iterable, Sequence
from functools import cache
from itertools import compress

from pmh_cli.base.members import Item, Member, Surroundings
from pmh_cli.sources.local import identity
from pmh_cli.sources.special_folders import Places
from pmh_cli.sources.surroundings.attributes import attributes_of
from pmh_cli.sources.surroundings.catalogues import Catalogues
from pmh_cli.sources.surroundings.class_folders import ClassFolders
from pmh_cli.sources.surroundings.companions import Companions

_FILES = 20_000  # after which the folders that were listed are forgotten


def look_around(files: Sequence[Member], linked: Container[str], roots: Iterable[str]) -> None:
    """Set each file's `surroundings`.

    `linked` are the paths at which a symbolic link points, and `roots` all that were scanned.
    """
    survey = _Survey((file.path for file in files if file.reference), linked, roots)
    for file in files:
        file.surroundings = survey.around(file.path, file.reference)


def unusual_surroundings(
    paths: Sequence[str], references: Sequence[bool], linked: Container[str], roots: Iterable[str]
) -> dict[int, Surroundings]:
    """By position in the sorted `paths`. It leaves out those of which there is nothing to say."""
    survey, found = _Survey(compress(paths, references), linked, roots), {}
    usual, last, since = Surroundings(), "", 0
    for position, (path, reference) in enumerate(zip(paths, references, strict=True)):
        if (folder := path.rpartition("/")[0]) != last and position - since > _FILES:
            survey.companions, since = Companions(), position
        if (around := survey.around(path, reference)) != usual:
            found[position] = around
        last = folder
    return found


class _Survey:
    def __init__(
        self, references: Iterable[str], linked: Container[str], roots: Iterable[str]
    ) -> None:
        self._catalogues, self._classes = Catalogues(roots), ClassFolders()
        self.companions, self._places, self._linked = Companions(), Places(), linked
        self._real, self._folder_identity = cache(os.path.realpath), cache(identity)
        self._references = set(map(self._entry, references))

    def _entry(self, path: str) -> object:
        """A hard link is another entry for one file, and a bind mount is the same entry."""
        try:
            return self._folder_identity(os.path.dirname(path)), identity(path)
        except OSError:
            return path

    def around(self, path: str, reference: bool) -> Surroundings:
        companions, places, real = self.companions, self._places, self._real
        folder, name = os.path.split(path)
        is_link = os.path.islink(path)
        target = real(path) if is_link else os.path.join(real(folder), name)
        try:
            own, beside_raw = companions.of(path), companions.is_beside_raw(path)
            owners, fixed = companions.owners(path), ""
        except OSError:
            own, beside_raw, owners, fixed = (), False, [], "lies in a folder that cannot be listed"
        attributes: tuple[Item, ...] = ()
        try:
            attributes = attributes_of(path)
        except OSError:
            if os.path.exists(path):
                fixed = fixed or "has extended attributes that cannot be read"
        if reference or (self._references and self._entry(path) in self._references):
            fixed = "is a reference"
        elif library := places.library(real(folder)):
            fixed = f"is part of {os.path.basename(library)}, which a program manages"
        elif is_link:
            fixed = "is a link, not a file"
        elif path in self._linked:
            fixed = "is the target of a link"
        elif owners:
            fixed = f"is a label of {owners[0]}"
        fixed = fixed or self._catalogues.hold_on(path, target)
        label = self._classes.label(folder) or self._classes.label(real(folder))
        transient = places.transient_of_file(target) or places.transient(real(folder))
        return Surroundings(own, beside_raw, transient, fixed, attributes, label)
