"""The bytes of files as cameras, phones and editors write them."""

import io
import struct

import cv2
import numpy as np
import tifffile
from PIL import Image, ImageCms
from PIL.ExifTags import GPS, IFD, Base
from PIL.PngImagePlugin import PngInfo

NAMESPACES = {
    "dc": "http://purl.org/dc/elements/1.1/",
    "xmp": "http://ns.adobe.com/xap/1.0/",
    "exif": "http://ns.adobe.com/exif/1.0/",
    "pdf": "http://ns.adobe.com/pdf/1.3/",
    "hdrgm": "http://ns.adobe.com/hdr-gain-map/1.0/",
    "rdf": "http://www.w3.org/1999/02/22-rdf-syntax-ns#",
}


def encode(image, kind="JPEG", **options):
    image = Image.fromarray(image) if isinstance(image, np.ndarray) else image
    if kind == "JPEG":
        options.setdefault("quality", 90)
    if kind == "HEIF":
        import pillow_heif

        pillow_heif.register_heif_opener()
    if kind == "JXL":
        import pillow_jxl  # noqa: F401
    image.save(file := io.BytesIO(), kind, **options)
    return file.getvalue()


def decoded(data):
    return Image.open(io.BytesIO(data)).convert("RGB")


def tiff(array, **options):
    tifffile.imwrite(file := io.BytesIO(), array, **options)
    return file.getvalue()


def deep_png(array):
    return cv2.imencode(".png", array[..., ::-1] if array.ndim == 3 else array)[1].tobytes()


def exif(position=None, taken=None, **tags):
    """`position` is in degrees north and east."""
    block = Image.Exif()
    block.update({Base[name]: value for name, value in tags.items()})
    if taken:
        block[IFD.Exif] = {Base.DateTimeOriginal: taken}
    if position:
        north, east = ((int(degrees), degrees % 1 * 60, 0) for degrees in position)
        block[IFD.GPSInfo] = {
            **{GPS.GPSLatitudeRef: "N", GPS.GPSLatitude: north},
            **{GPS.GPSLongitudeRef: "E", GPS.GPSLongitude: east},
        }
    return block.tobytes()


def xmp(attributes="", keywords=(), caption=""):
    spaces = " ".join(f'xmlns:{prefix}="{name}"' for prefix, name in NAMESPACES.items())
    words = "".join(f"<rdf:li>{word}</rdf:li>" for word in keywords)
    return (
        f'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF {spaces}><rdf:Description {attributes}>'
        f"<dc:subject><rdf:Bag>{words}</rdf:Bag></dc:subject><dc:description><rdf:Alt>"
        f'<rdf:li xml:lang="x-default">{caption}</rdf:li></rdf:Alt></dc:description>'
        "</rdf:Description></rdf:RDF></x:xmpmeta>"
    ).encode()


def png_text(**texts):
    info = PngInfo()
    for key, text in texts.items():
        info.add_text(key, text, zip=True)
    return info


def with_segment(jpeg, marker, body):
    return jpeg[:2] + struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body + jpeg[2:]


def with_iptc(jpeg, dataset, text):
    record = struct.pack(">BBBH", 0x1C, 2, dataset, len(text.encode())) + text.encode()
    resource = b"8BIM\4\4\0\0" + len(record).to_bytes(4) + record
    return with_segment(jpeg, 0xED, b"Photoshop 3.0\0" + resource)


def box(kind, body):
    return (len(body) + 8).to_bytes(4) + kind + body


def video(seed=0):
    return box(b"ftyp", b"mp42\0\0\0\0") + box(b"mdat", np.random.default_rng(seed).bytes(3000))


def gain_map(image):
    return encode(image.convert("L").reduce(4), xmp=xmp('hdrgm:GainMapMax="2.3"'))


def wide_profile():
    """sRGB's profile, with the primaries of Display P3."""
    data = bytearray(ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes())
    primaries = {
        b"rXYZ": (0.5151, 0.2412, -0.0011),
        b"gXYZ": (0.2920, 0.6922, 0.0419),
        b"bXYZ": (0.1571, 0.0666, 0.7841),
    }
    for tag, values in primaries.items():
        (offset,) = struct.unpack_from(">I", data, data.index(tag) + 4)
        struct.pack_into(">3i", data, offset + 8, *(round(value * 65536) for value in values))
    data[24:36] = bytes(12)  # the time of its making
    return bytes(data).replace("sRGB".encode("utf-16-be"), "Wide".encode("utf-16-be"))


def in_srgb(image, profile):
    converted = ImageCms.profileToProfile(
        image, io.BytesIO(profile), ImageCms.createProfile("sRGB")
    )
    return Image.fromarray(np.asarray(converted))
