"""XMP packets."""

import base64
import json
import re
from collections.abc import Iterable, Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from pmh_cli.base import members as held
from pmh_cli.inventory import fields
from pmh_cli.inventory.contents import Contents

_RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"
_LANGUAGE = "{http://www.w3.org/XML/1998/namespace}lang"
_WRAPPERS = re.compile(r"<\?(xml|xpacket|adobe-xap-filters) [^>]*>|[\0\ufeff]")

# A name is matched as its namespace followed by itself, at any depth.
_STRUCTURE = re.compile(
    r"^adobe:ns:meta/x[am]ptk$|rdf-syntax-ns#parseType$"
    # Which program saved it and when.
    r"|/xap/1.0/(CreatorTool|ModifyDate|MetadataDate)$|/pdf/1.3/(Producer|PDFVersion)$"
    r"|/ResourceEvent#(action|instanceID|when|softwareAgent|changed)$"
    r"|gimp.org/xmp/(API|Platform|TimeStamp|Version)$"
    # The numbers that editors draw for each file that they save.
    r"|(/xap/1.0/mm/|/ResourceRef#)([Ii]nstance|[Dd]ocument|[Oo]riginalDocument)ID$"
    # How it is stored, and where its parts lie, which are listed by themselves.
    r"|/dc/elements/1.1/format$|/photoshop/1.0/(ColorMode|ICCProfile|LegacyIPTCDigest)$"
    r"|/g/img/(format|height|width)$|/xmp/note/HasExtendedXMP$|/hdr-gain-map/1.0/Version$"
    r"|/container/item/(Mime|Semantic|Length|Padding)$"
    r"|/camera/(MotionPhoto|MicroVideo)(Version|Offset)?$"
)
# Compared by value alone, as their equals in the other standards are.
_SHARED = {
    held.CAPTURE_TIME: re.compile(r"/(CreateDate|CreationDate|DateCreated|date)$"),
    held.CAPTION: re.compile(r"/(description|title|Headline)$"),
    held.KEYWORDS: re.compile(r"/(subject|hierarchicalSubject|TagsList|Keywords)$|LastKeyword"),
    held.RATING: re.compile(r"/xap/1.0/Rating$"),
    held.CREDIT: re.compile(r"/(creator|rights|Credit)$"),
    held.POSITION: re.compile(r"/(City|State|Country|Location)$"),
}
_WORDS = {
    held.VIDEO: re.compile(r"/camera/(MotionPhoto|MicroVideo)"),
    held.GAIN_MAP: re.compile(r"hdr-gain-map"),
    held.DEPTH_MAP: re.compile(r"photos/1.0/(depthmap|image|focus)/|photos/dd/"),
    held.RATING: re.compile(r"/(Label|PickLabel|ColorLabel|Urgency)$"),
    held.FACES: re.compile(r"/(Regions|RegionInfo|PersonInImage)$"),
}
_THUMBNAIL = re.compile(r"\{[^}]*/g/img/\}image=((?:[A-Za-z\d+/]{2}[A-Za-z\d+/=]{2})+)")
_TAGS = re.compile(r"ns.adobe.com/(tiff|exif)/1.0/|cipa.jp/exif/")


def add_xmp(contents: Contents, packet: bytes) -> None:
    coding = json.detect_encoding(packet)
    text = _WRAPPERS.sub("", packet.decode(coding, "backslashreplace"))
    builder = ElementTree.TreeBuilder(insert_comments=True, insert_pis=True)
    parser = ElementTree.XMLParser(target=builder)
    try:  # inside an element, a document type, which could declare entities, is an error
        properties = list(_properties(ElementTree.fromstring(f"<x>{text}</x>", parser)))
    except (ElementTree.ParseError, RecursionError):
        contents.add_part(packet, held.OTHER_METADATA)
        return
    add_properties(contents, properties)


def add_properties(contents: Contents, properties: Iterable[tuple[str, str]]) -> None:
    """Each is a name in the form `{namespace}name`, and a value."""
    repeated = []
    for key, value in properties:
        space, _, tag = key.lstrip("{").rpartition("}")
        space = space.rstrip("/") + "/"  # Windows spells its own with and without the slash
        if not _is_content(key, value):
            continue
        if tag == "Thumbnails" and (image := _THUMBNAIL.fullmatch(re.sub(r"\s", "", value))):
            contents.previews.append(base64.b64decode(image[1]))
        elif _TAGS.search(space):
            repeated.append(fields.respelt(tag, value))
        elif name := _first(_SHARED, space + tag):
            contents.items.update(fields.field(name, value))
        else:
            name = _first(_WORDS, space + tag) or fields.word_for(tag)
            contents.items.update(fields.field(name, value, space + tag))
    fields.add_tags(contents, repeated)


def _first(meanings: dict[str, re.Pattern[str]], key: str) -> str:
    return next((name for name, known in meanings.items() if known.search(key)), "")


def _is_content(key: str, value: str = "") -> bool:
    if key.rpartition("}")[2] == "about":  # what the packet describes: this file
        return not re.fullmatch(r"(uuid:[\da-fA-F-]+)?", value)
    is_usual = key == _LANGUAGE and value == "x-default"
    return not is_usual and not _STRUCTURE.search(key.lstrip("{").replace("}", ""))


def _key(node: Element) -> str:
    return node.tag if isinstance(node.tag, str) else "comment"


def _text(node: Element) -> str:
    return "".join([node.text or "", *(child.tail or "" for child in node)]).strip()


def _properties(node: Element) -> Iterator[tuple[str, str]]:
    """Each property's full name and value. Entries of a list that has no order come singly."""
    yield from node.items()
    yield "text", _text(node)
    for child in node:
        key = _key(child)
        if key.startswith((_RDF, "{adobe:ns:meta/}")):
            yield from _properties(child)
        else:
            is_list = [_key(one) for one in child] in ([f"{_RDF}Bag"], [f"{_RDF}Alt"])
            is_list |= key.endswith("}creator") and len(child) == 1
            if is_list and not (child.attrib or child[0].attrib or _text(child) or _text(child[0])):
                yield from ((key, _value(entry)) for entry in child[0])
            else:
                yield key, _value(child)


def _value(node: Element) -> str:
    """A structure is the same whether it is written with attributes or with elements."""
    parts = [(key, value) for key, value in node.items() if _is_content(key, value)]
    parts += [(_key(child), _value(child)) for child in node if _is_content(_key(child))]
    texts = [v if k.startswith(_RDF) else f"{k}={v}" for k, v in parts if v.strip()]
    if node.tag != f"{_RDF}Seq":
        texts.sort()
    return " ".join(filter(None, [_text(node), *texts]))
