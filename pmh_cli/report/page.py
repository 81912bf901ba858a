"""Fills the template. Styles, script and data go inside the page, so one rename replaces all."""

import base64
import hashlib
from collections import Counter
from importlib.resources import files

import jinja2

from pmh_cli.records import Results
from pmh_cli.report.content import Content, table
from pmh_cli.report.objects import Recurring
from pmh_cli.report.previews import PIXELS
from pmh_cli.text import byte_size, count, printable
from pmh_cli.version import __version__

_SCRIPTS = ("dom", "model", "geometry", "words", "overlay", "viewer", "cards", "lists", "keys")
_MEANINGS = {
    "identical": "The same bytes, or the same pixels",
    "duplicate": "The same whole picture, resized or saved again",
    "edited": "The same frame with something changed",
    "contains": "One picture lies inside the other",
    "overlap": "One large region is shared",
    "detail": "Only something small or scattered is shared",
    "unverified": "The sketches collide; nothing else was checked",
}


def render(results: Results, content: Content, objects: list[Recurring] | None) -> str:
    here = files(__package__)
    style = (here / "static/report.css").read_text("utf-8")
    script = "\n".join((here / f"static/{name}.js").read_text("utf-8") for name in _SCRIPTS)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters.update(
        bytes=byte_size, counted=count, printable=printable, number="{:,}".format, sha256=_sha256
    )
    template = environment.from_string((here / "templates/index.html.j2").read_text("utf-8"))

    data = content.tables()
    data["skipped"] = table("path reason", (list(map(printable, row)) for row in results.skipped))
    data["objects"] = [
        {
            "name": printable(thing.name),
            "count": thing.count,
            "places": [(content.position[path], box) for path, box in thing.places],
        }
        for thing in objects or ()
    ]
    data["changed"] = results.summary.get("changed_groups", [])
    data["previewPixels"] = PIXELS
    groups = Counter(relation for group in content.groups for relation in group.relations)
    return template.render(
        version=__version__,
        style=style,
        script=script,
        data=data,
        summary=results.summary,
        meanings=_MEANINGS,
        groups=len(content.groups),
        groups_by_relation=groups,
        grouped=sum(len(group.files) for group in content.groups),
        removable=sum(bool(member.duplicate_of) for member in content.members),
        frees=sum(group.frees for group in content.groups),
        skipped=len(results.skipped),
        reasons=Counter(reason for _, reason in results.skipped).most_common(),
        objects=objects,
        links_left_out=len(results.links) - len(content.links),
    )


def _sha256(text: str) -> str:
    return base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
