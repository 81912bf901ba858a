"""Fills the template. One rename replaces a report, since its pieces are named by content."""

import base64
import hashlib
from collections import Counter
from importlib.resources import files
from typing import Any

import jinja2

from pmh_cli.base.pairs import RELATIONS
from pmh_cli.base.text import byte_size, count, printable
from pmh_cli.base.version import __version__
from pmh_cli.commands.report.content import TRAITS
from pmh_cli.commands.report.objects import Recurring
from pmh_cli.commands.report.pieces import Pieces
from pmh_cli.commands.report.previews import PIXELS

_STYLES = ("report", "review")
_SCRIPTS = (
    *("dom", "model", "pieces", "geometry", "words", "choices", "rulings", "review"),
    *("overlay", "comparison", "viewer", "cards", "lists", "keys"),
)
_MEANINGS = {
    "identical": "The same bytes, or the same pixels",
    "duplicate": "The same whole picture, resized or saved again",
    "edited": "The same frame with something changed",
    "contains": "One picture lies inside the other",
    "overlap": "One large region is shared",
    "detail": "Only something small or scattered is shared",
    "unverified": "The sketches collide; nothing else was checked",
}


def render(
    summary: dict[str, Any],
    plan: Pieces,
    parts: list[Any],
    objects: list[Recurring] | None,
    review: dict[str, Any],
) -> str:
    """Each of the `parts` is data, or the name of the file that has it."""
    here = files(__package__)
    style = "\n".join((here / f"static/{name}.css").read_text("utf-8") for name in _STYLES)
    script = "\n".join((here / f"static/{name}.js").read_text("utf-8") for name in _SCRIPTS)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters.update(
        bytes=byte_size, counted=count, printable=printable, number="{:,}".format, sha256=_sha256
    )
    template = environment.from_string((here / "templates/index.html.j2").read_text("utf-8"))

    kinds = plan.groups["relations"]
    bounds = {**plan.bounds, "objects": [0, len(objects or ())]}
    groups = {name: int((kinds >> bit & 1).sum()) for bit, name in enumerate(RELATIONS)}
    present = {"groups": [name for name in groups if groups[name]], "links": plan.other_relations}
    data: dict[str, Any] = {"parts": parts, "bounds": bounds, "present": present}
    data |= {"relations": RELATIONS, "traits": TRAITS, "previewPixels": PIXELS}
    # After a first run every group is new, which is not worth saying of each.
    data |= {"review": review, "allChanged": len(summary.get("changed_groups", ())) == len(kinds)}
    return template.render(
        version=__version__,
        style=style,
        script=script,
        data=data,
        in_pieces=len(plan) > 1,
        summary=summary,
        meanings=_MEANINGS,
        groups=len(kinds),
        groups_by_relation=groups,
        grouped=plan.grouped,
        removable=plan.removable,
        frees=plan.frees,
        skipped=len(plan.skipped),
        reasons=Counter(reason for _, reason in plan.skipped).most_common(2),
        objects=objects,
        links_left_out=plan.links_left_out,
    )


def _sha256(text: str) -> str:
    return base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
