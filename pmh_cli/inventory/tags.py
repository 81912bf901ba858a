"""What each EXIF or TIFF tag means to its owner. XMP repeats these tags under the same names."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from fractions import Fraction

from pmh_cli.inventory import fields
from pmh_cli.records import inventory as held
from pmh_cli.records.inventory import Item


def _each(name: str, tags: str) -> dict[str, str]:
    return dict.fromkeys(tags.split(), name)


# How the picture is stored, and by which program. The numbers are tags that Pillow has no name for.
_INCIDENTAL = frozenset(
    """
    NewSubfileType SubfileType ImageWidth ImageLength BitsPerSample Compression Thresholding
    PhotometricInterpretation FillOrder StripOffsets Orientation SamplesPerPixel RowsPerStrip
    StripByteCounts MinSampleValue MaxSampleValue XResolution YResolution PlanarConfiguration
    FreeOffsets FreeByteCounts T4Options T6Options ResolutionUnit PageNumber Predictor WhitePoint
    PrimaryChromaticities TransferFunction ColorMap TileWidth TileLength TileOffsets TileByteCounts
    SubIFDs InkSet ExtraSamples SampleFormat SMinSampleValue SMaxSampleValue JPEGTables JPEGProc
    JpegIFOffset JpegIFByteCount JpegRestartInterval JpegQTables JpegDCTables JpegACTables
    YCbCrCoefficients YCbCrSubSampling YCbCrPositioning ReferenceBlackWhite InterColorProfile
    Software ProcessingSoftware HostComputer DocumentName DateTime SubsecTime SubSecTime OffsetTime
    ExifVersion FlashPixVersion FlashpixVersion ComponentsConfiguration CompressedBitsPerPixel
    ColorSpace Gamma ExifImageWidth ExifImageHeight PixelXDimension PixelYDimension ImageUniqueID
    RelatedImageWidth RelatedImageLength PrintImageMatching FileSource SceneType NativeDigest
    SubsecTimeDigitized OffsetTimeDigitized RatingPercent InteroperabilityIndex
    SubSecTimeDigitized InteroperabilityVersion JPEGInterchangeFormat JPEGInterchangeFormatLength
    GPSVersionID GPSLatitudeRef GPSLongitudeRef GPSAltitudeRef GPSSpeedRef GPSTrackRef GPSStatus
    GPSImgDirectionRef GPSDestLatitudeRef GPSDestLongitudeRef GPSDestBearingRef GPSMapDatum
    GPSDestDistanceRef GPSMeasureMode GPSSatellites GPSProcessingMethod GPSDifferential GPSDOP
    GPSHPositioningError
    769 770 771 20752 20753 20754 59932 59933
    """.split()  # noqa: SIM905
)
# Compared by value alone, whichever of these fields holds it.
_SHARED = {
    **_each(held.CAPTURE_TIME, "DateTimeOriginal DateTimeDigitized"),
    **_each(held.CAPTION, "ImageDescription UserComment XPTitle XPComment XPSubject"),
    **_each(held.KEYWORDS, "XPKeywords"),
    **_each(held.RATING, "Rating"),
    **_each(held.CREDIT, "Artist Copyright XPAuthor CameraOwnerName OwnerName"),
    **_each(held.CAMERA, "Make Model LensMake LensModel Lens BodySerialNumber SerialNumber"),
}
# Compared to two figures, since programs write one fraction in many ways.
_MEASURED = {
    **_each(held.CAMERA, "ExposureTime FNumber FocalLength ISOSpeedRatings"),
    **_each(held.POSITION, "GPSAltitude GPSImgDirection GPSDestBearing GPSSpeed GPSTrack"),
}
# Programs rewrite these and leave some out, so only that there are any is compared.
_SETTINGS = frozenset(
    """
    ExposureProgram SensitivityType RecommendedExposureIndex StandardOutputSensitivity ISOSpeed
    PhotographicSensitivity ShutterSpeedValue ApertureValue BrightnessValue ExposureBiasValue
    MaxApertureValue SubjectDistance MeteringMode LightSource Flash FlashEnergy SubjectArea
    SubjectLocation FocalPlaneXResolution FocalPlaneYResolution FocalPlaneResolutionUnit
    ExposureIndex SensingMethod CFAPattern CustomRendered ExposureMode WhiteBalance DigitalZoomRatio
    FocalLengthIn35mmFilm SceneCaptureType GainControl Contrast Saturation Sharpness
    SubjectDistanceRange LensSpecification LensSerialNumber CompositeImage
    """.split()  # noqa: SIM905
)
_GEOTIFF = ("33550", "33922", "34264", "34735", "34736", "34737")


def tags_items(tags: Mapping[str, str]) -> Iterator[Item]:
    items = {item for tag, value in tags.items() for item in tag_items(tag, value)}
    yield from items
    # Editors set this to the time of saving. With none of them named, it may be the only date.
    if "Software" not in tags and not any(name == held.CAPTURE_TIME for name, _ in items):
        yield from fields.field(held.CAPTURE_TIME, tags.get("DateTime", ""))


def tag_items(tag: str, value: str) -> Iterator[Item]:
    if tag in _INCIDENTAL or not any(fields.field("", value)):
        return
    if _SHARED.get(tag) == held.CAPTION:
        yield from fields.comment(value)
    elif tag in _SHARED:
        yield from fields.field(_SHARED[tag], value)
    elif tag in _MEASURED:
        with suppress(ValueError, ZeroDivisionError):
            value = f"{float(Fraction(value)):.2g}"
        yield from fields.field(_MEASURED[tag], value, tag)
    elif tag in _SETTINGS:
        yield held.CAMERA, "settings"
    elif tag == "MakerNote":  # it holds offsets, which change when it is moved
        yield held.CAMERA, tag
    elif tag in ("GPSDateStamp", "GPSTimeStamp"):
        yield held.CAPTURE_TIME, "by satellite"
    elif tag in ("SubsecTimeOriginal", "SubSecTimeOriginal"):
        yield from fields.field(held.CAPTURE_TIME, value.strip("\0 ").rstrip("0"), "fraction")
    elif tag == "OffsetTimeOriginal":
        yield from fields.field(held.CAPTURE_TIME, value.replace(":", ""), "zone")
    else:
        placed = tag.startswith("GPS") or tag in _GEOTIFF
        yield from fields.field(held.POSITION if placed else held.OTHER_METADATA, value, tag)
