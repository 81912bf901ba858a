"""Image formats, by their first bytes and by their extensions. Imports no decoder."""

import re
from importlib.util import find_spec

HEAD_BYTES = 64  # what `sniff` needs

# The formats that the `formats` extra adds: the module that reads each, and its common name.
OPTIONAL = {
    "HEIF": ("pillow_heif", "HEIC"),
    "JXL": ("pillow_jxl", "JPEG XL"),
    "RAW": ("rawpy", "camera RAW"),
}


def _extensions(names: str) -> frozenset[str]:
    return frozenset(names.split())


RAW_EXTENSIONS = _extensions(
    "3fr arw cr2 cr3 crw dcr dng erf fff iiq kdc mef mos mrw nef nrw orf pef raf rw2 rwl sr2 srf "
    "srw x3f"
)
IMAGE_EXTENSIONS = RAW_EXTENSIONS | _extensions(
    "jpg jpeg jpe jfif jif mpo png apng webp avif tif tiff gif bmp jp2 j2k j2c jpf jpx "
    "pnm pbm pgm ppm heic heif hif jxl"
)
# Only a check opens these. `thm` is a JPEG, but a video's sidecar rather than a picture of its own.
OTHER_EXTENSIONS = _extensions(
    "xmp aae thm pp3 dop on1 lrcat lrdata lrprev json xml yaml yml toml ini db sqlite csv tsv txt "
    "md log html htm css js py pyc sh c h cpp o so dll exe pdf doc docx xls xlsx ppt pptx odt "
    "svg eps ps ai psd xcf ico mp4 m4v mov avi mkv webm mts m2ts mpg mpeg wmv flv 3gp lrv "
    "mp3 m4a wav flac ogg aac zip gz bz2 xz zst tar 7z rar iso h5 npy npz pkl pt parquet ttf otf"
)

_SIGNATURES = [
    (name, re.compile(pattern, re.DOTALL))
    for name, pattern in (
        ("JPEG", rb"\xff\xd8\xff"),
        ("PNG", rb"\x89PNG\r\n\x1a\n"),
        ("WEBP", rb"RIFF....WEBP"),
        ("GIF", rb"GIF8[79]a"),
        ("RAW", rb"II\*\0....CR|II\x1a\0\0\0HEAPCCDR|IIR[OS]\x08|MMOR\0|IIU\0|FUJIFILMCCD|\0MRM"),
        ("RAW", rb"FOVb|....ftypcrx "),
        ("TIFF", rb"II[*+]\0|MM\0[*+]"),
        ("BMP", rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0"),
        ("JPEG2000", rb"\0\0\0\x0cjP  \r\n\x87\n|\xff\x4f\xff\x51"),
        ("JXL", rb"\xff\x0a|\0\0\0\x0cJXL \r\n\x87\n"),
        ("PPM", rb"P[1-6f]\s+(#|\d+\s+[\d#])"),
        ("AVIF", rb"....ftyp(avi[fs]|m[is]f1(....){1,10}avi[fs])"),
        ("HEIF", rb"....ftyp(hei[cxms]|hev[cxms]|m[is]f1)"),
    )
]


def sniff(head: bytes) -> str | None:
    """The format that a file's first bytes declare. Many RAW files declare TIFF."""
    return next((name for name, pattern in _SIGNATURES if pattern.match(head)), None)


def may_be_animated(head: bytes) -> bool:
    """False if a file's first bytes show that it is not. A GIF's never do."""
    kind = sniff(head)
    if kind == "WEBP":
        return head[12:16] == b"VP8X" and any(flags & 2 for flags in head[20:21])
    if kind == "PNG":
        return b"acTL" in head or b"IDAT" not in head
    return kind == "GIF" or (kind == "AVIF" and b"avis" in head[:HEAD_BYTES])


def extension(name: str) -> str:
    """In lower case and without its dot; empty if there is none."""
    _, dot, last = name.rpartition(".")
    return last.lower() if dot and "/" not in last else ""


def decoders() -> list[str]:
    """The optional decoders that are installed."""
    return [module for module, _ in OPTIONAL.values() if find_spec(module) is not None]
