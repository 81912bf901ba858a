"""XMP packets."""

import re
from collections.abc import Iterator
from xml.etree import ElementTree

from pmh_cli.inventory import fields
from pmh_cli.inventory.contents import Contents, fingerprint
from pmh_cli.inventory.tags import tag_items
from pmh_cli.records import inventory as held
from pmh_cli.records.inventory import Item

_RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"
_SYNTAX = (_RDF, "{http://www.w3.org/XML/1998/namespace}")
_PACKET = re.compile(r"<(\w+:)?RDF\b.*</(\w+:)?RDF>", re.DOTALL)
_DECLARATION = re.compile(r"""xmlns:[\w.-]+\s*=\s*(?:"[^"]*"|'[^']*')""")
_DEGREES = re.compile(r"-?[\d.]+")

# A property is matched as its namespace followed by its name. The first pattern that fits holds.
_MEANINGS = [
    (name, re.compile(pattern))
    for name, pattern in (
        # Which program saved it and when, and notes on parts that are listed by themselves.
        ("", r"xap/1.0/(mm|t/pg|g/img)/|xmp/note/|hdr-gain-map|photos/1.0/container/"),
        ("", r"/pdf/1.3/(Producer|PDFVersion|ModDate|Trapped)$"),
        ("", r"/(CreatorTool|ModifyDate|MetadataDate|Thumbnails|[Ff]ormat|[Ss]oftware)$"),
        ("", r"photoshop/1.0/(ColorMode|ICCProfile|LegacyIPTCDigest|History|DocumentAncestors)"),
        ("", r"photoshop/1.0/(SidecarForExtension|EmbeddedXMPDigest)|gimp.org/"),
        ("", r"camera/(MotionPhoto|MicroVideo)|microsoft.com/photo/1.0/?(Rating|DateAcquired)$"),
        (held.DEPTH_MAP, r"photos/1.0/(depthmap|image|focus)/|photos/dd/"),
        (held.CAPTURE_TIME, r"/(CreateDate|CreationDate|DateCreated|date)$"),
        (held.CAPTION, r"/(description|title|Headline)$"),
        (held.KEYWORDS, r"/(subject|hierarchicalSubject|TagsList|Keywords)$|LastKeyword"),
        (held.RATING, r"/(Rating|Label|PickLabel|ColorLabel|Urgency)$"),
        (held.CREDIT, r"/(creator|rights|Credit)$"),
        (held.POSITION, r"/(City|State|Country|Location)$"),
        (held.FACES, r"/(Regions|RegionInfo|PersonInImage)$"),
    )
]
_TAGS = re.compile(r"ns.adobe.com/(tiff|exif)/1.0/|cipa.jp/exif/")
_DEVELOP = "camera-raw-settings/"


def add_xmp(contents: Contents, packet: bytes) -> None:
    text = fields.text_of(packet.replace(b"\0", b""))  # which also reads plain text in UTF-16
    if not (body := _PACKET.search(text)):
        contents.add_part(re.sub(rb"<[?/]?x(packet|:xmpmeta)[^>]*>", b"", packet))
        return
    # Only the RDF is parsed, so a document type, which could declare entities, is never read.
    prefixes = {d.split("=")[0].strip(): d for d in _DECLARATION.findall(text[: body.start()])}
    try:
        root = ElementTree.fromstring(f"<x {' '.join(prefixes.values())}>{body[0]}</x>")[0]
        contents.items.update(_items([pair for node in root for pair in _properties(node)]))
    except (ElementTree.ParseError, ValueError, RecursionError):
        contents.items.add((held.OTHER_METADATA, fingerprint(packet)))


def _properties(node: ElementTree.Element) -> Iterator[tuple[str, str]]:
    """Each property's full name and value. A list gives one for each of its entries."""
    yield from (pair for pair in node.items() if "}" in pair[0] and not pair[0].startswith(_RDF))
    for child in node:
        for entry in child.findall(f"*/{_RDF}li") or [child]:
            yield child.tag, _value(entry)


def _value(node: ElementTree.Element) -> str:
    """A structure is the same whether it is written with attributes or with elements."""
    parts = [(key, value) for key, value in node.items() if not key.startswith(_SYNTAX)]
    parts += [(child.tag, _value(child)) for child in node]
    texts = sorted(v if k.startswith(_RDF) else f"{k}={v}" for k, v in parts if v.strip())
    return " ".join(texts) or node.text or node.get(f"{_RDF}resource", "")


def _items(properties: list[tuple[str, str]]) -> Iterator[Item]:
    single = {key.partition("}")[2]: value for key, value in properties}
    yield from fields.position(
        *(_degrees(single.get(f"GPS{axis}itude")) for axis in ("Lat", "Long"))
    )
    for key, value in properties:
        space, _, tag = key[1:].partition("}")
        name = next((name for name, known in _MEANINGS if known.search(space + tag)), None)
        # An editor dates a file that had no date, and notes the settings that it has applied.
        edited = tag == "CreateDate" and "CreatorTool" in single
        applied = _DEVELOP in space and single.get("AlreadyApplied") == "True"
        if name == "" or edited or applied or tag in ("GPSLatitude", "GPSLongitude"):
            continue
        if name:
            yield from fields.field(name, value)
        elif space.endswith("/aux/") and tag != "OwnerName":
            yield held.CAMERA, "settings"
        elif _TAGS.search(space):
            yield from tag_items(tag, value)
        else:
            yield from fields.field(held.OTHER_METADATA, value, space + tag)


def _degrees(text: str | None) -> float:
    """From `51,30.25N`, `51,30,15N` or a plain number."""
    parts = _DEGREES.findall(text or "")
    total = sum(float(part) / 60**i for i, part in enumerate(parts))
    return -total if text and text.strip().endswith(("S", "W")) else total
