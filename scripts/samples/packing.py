"""Writing images into containers and videos, for the benchmarks and the tests."""

import io
import tarfile
import zipfile
from fractions import Fraction

import numpy as np
from PIL import Image, ImageDraw, ImageFont


def read_folder(folder):
    """Each file's name and bytes, by name."""
    return [(path.name, path.read_bytes()) for path in sorted(folder.iterdir())]


def write_tar(path, files, compression="", **options):
    with tarfile.open(path, f"w:{compression}", **options) as archive:
        for name, data in files:
            header = tarfile.TarInfo(name)
            header.size = len(data)
            archive.addfile(header, io.BytesIO(data))
    return path


def write_zip(path, files, compression=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", compression) as archive:
        for name, data in files:
            archive.writestr(name, data)
    return path


def write_parquet(path, files, rows_a_group=100):
    """As Hugging Face's datasets writes it."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    schema = pa.schema({"image": pa.struct({"bytes": pa.binary(), "path": pa.string()})})
    with pq.ParquetWriter(path, schema) as writer:
        rows = []
        for name, data in files:
            rows.append({"image": {"bytes": data, "path": name}})
            if len(rows) == rows_a_group:
                writer.write_table(pa.Table.from_pylist(rows, schema))
                rows = []
        if rows:
            writer.write_table(pa.Table.from_pylist(rows, schema))
    return path


def write_video(path, pictures, rate=10, codec="libx264", quality=26, prepare=lambda stream: None):
    import av

    with av.open(str(path), "w") as container:
        stream = None
        for picture in pictures:
            if stream is None:
                options = {"crf": str(quality), "preset": "veryfast"} if "264" in codec else {}
                stream = container.add_stream(codec, Fraction(rate), options)
                encoder = stream.codec_context
                encoder.width, encoder.height = (side // 2 * 2 for side in picture.size)
                encoder.bit_rate = 0 if options else 2_000_000
                prepare(stream)
            container.mux(stream.encode(av.VideoFrame.from_image(picture)))
        container.mux(stream.encode())
    return path


def read_video(path, times):
    """The picture that is shown at each of these ascending times."""
    import av

    with av.open(str(path)) as container:
        frames = container.decode(video=0)
        shown, coming = next(frames), next(frames, None)
        for time in times:
            while coming is not None and coming.time <= time + 1e-6:
                shown, coming = coming, next(frames, None)
            yield shown.to_image()


def reposted(picture, crop=(0.1, 0.1, 0.9, 0.9), width=480, caption="WAIT FOR IT", bar=False):
    """Cropped to these shares of its sides, scaled and captioned."""
    picture = picture.crop(np.rint(np.multiply(crop, picture.size * 2)).tolist())
    height = round(width * picture.height / picture.width) // 2 * 2
    picture = picture.resize((width, height), Image.Resampling.BICUBIC)
    draw, font = ImageDraw.Draw(picture), ImageFont.load_default(height // 11)
    if bar:
        draw.rectangle((0, 0.85 * height, width, height), "black")
    draw.text(
        (width / 2, 0.925 * height),
        caption,
        "white",
        font,
        "mm",
        stroke_width=2,
        stroke_fill="black",
    )
    return picture
