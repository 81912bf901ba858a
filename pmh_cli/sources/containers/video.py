"""Videos, through PyAV. A member is a key frame as a JPEG, and is named by its time in seconds."""

import io
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import av
import numpy as np
from PIL import Image

from pmh_cli.base.errors import Unreadable
from pmh_cli.base.locations import video_hash
from pmh_cli.base.timelines import MOST_PIXELS, SIDE, TICK, KeyFrames, require_frame_size
from pmh_cli.sources.containers import Allowance, Entry, Fault, Item, Timeline, Wanted
from pmh_cli.sources.copies import hash_and_write
from pmh_cli.sources.streams import Source, chunks

MOST_HOURS = 24
# FFmpeg also knows playlists, which would make it open other files and URLs.
_FORMATS = "mov,matroska,avi,mpegts,mpeg,asf,flv,ogg,mxf"
_INDEXED = ("mov", "matroska")  # where a seek lands on the very frames that reading on would give
_QUALITY = 92
_JUMP = 10.0  # seconds. In a broadcast stream, a longer step is a new clock and not a pause
_NEAR = 3.0  # seconds ahead, which are decoded sooner than sought
_SHORTFALL = 1.0  # seconds by which a whole video may end before its stated duration
# Colour matrices, as ITU-T H.273 numbers them. FFmpeg's scaler refuses YCgCo, and those that are
# not linear (BT.2020-CL, ICtCp and their like), to which plain BT.2020 comes nearest.
_YCGCO, _BT2020, _NOT_LINEAR = 8, 9, range(10, 15)
_RGB_OF_YCGCO = np.array([[1, 1, 1], [-1, 1, -1], [1, 0, -1]], np.int16)


def entries(source: Source, allowance: Allowance, wanted: Wanted) -> Iterator[Item]:
    hashed = video_hash(hash_and_write(chunks(source.stream()))) if wanted is None else 0
    options = {"format_whitelist": _FORMATS, "protocol_whitelist": "none"}
    with av.open(source.stream(), "r", options=options) as container:
        video = _Video(container, source)
        if wanted is None:
            yield from video.key_frames(hashed, allowance)
        else:
            yield from video.frames_at(sorted(_times(wanted)))


def _times(names: frozenset[str]) -> Iterator[float]:
    for name in names:
        with suppress(ValueError):
            yield float(name)


class _Video:
    def __init__(self, container: Any, source: Source) -> None:
        cover = av.stream.Disposition.attached_pic
        streams = [one for one in container.streams.video if not one.disposition & cover]
        self._others = len(streams) - 1
        streams = [one for one in streams if one.codec_context]
        if not streams:
            raise Unreadable("it has no video that pmh can decode")
        self._container, self._source = container, source
        self._faults = 0
        self._stream = max(streams, key=lambda s: s.codec_context.width * s.codec_context.height)
        codec = self._stream.codec_context
        require_frame_size(codec.width, codec.height)
        codec.options, codec.thread_count = {"max_pixels": str(MOST_PIXELS)}, 1
        self._origin = (container.start_time or 0) / av.time_base  # players count from here
        self._step = 1 / float(self._stream.guessed_rate or 25)
        self._indexed = container.format.name.startswith(_INDEXED)
        # MPEG's streams state no duration, and only they have clocks that start again.
        self._broadcast = container.format.name.startswith("mpeg")

    def key_frames(self, video: int, allowance: Allowance) -> Iterator[Item]:
        chooser, ticks, thumbnail = KeyFrames(), bytearray(), None
        for time, frame in self._frames():
            if time > 3600 * MOST_HOURS:
                yield Fault("", f"only its first {MOST_HOURS} hours were read, which is the limit")
                break
            skipped = int(time / TICK + 0.1) - len(ticks) // SIDE**2  # ticks without a frame
            if skipped < 0:
                continue
            try:
                allowance.spend((skipped + 1) * SIDE**2)
            except Unreadable as error:
                yield Fault("", str(error))
                break
            small = _pixels(frame, SIDE, SIDE, "gray", interpolation="AREA")
            before, thumbnail = thumbnail, np.ascontiguousarray(_upright(small, frame))
            # Slides and screen recordings leave a frame standing for many ticks.
            standing = thumbnail if before is None else before
            ticks += standing.tobytes() * skipped + thumbnail.tobytes()
            if chooser.takes(time, thumbnail):
                yield self._entry(time, frame)._replace(video=video)
        else:
            if thumbnail is None:
                raise Unreadable("damaged or encrypted: no frame could be decoded")
            if self._faults or self._container_ends_early():
                yield Fault("", "truncated or damaged: the frames that decode were read")
            elif self._others:
                yield Fault("", "only the largest of its video streams was read")
        yield Timeline(video, np.frombuffer(ticks, np.uint8).reshape(-1, SIDE, SIDE))

    def _container_ends_early(self) -> bool:
        stated = (self._container.duration or 0) / av.time_base
        return not self._broadcast and self._end < stated - _SHORTFALL

    def frames_at(self, times: list[float]) -> Iterator[Item]:
        """For each time, the first frame from then on."""
        frames, now = self._frames(), 0.0
        for time in times:
            if self._indexed and time > now + _NEAR:
                at = int((time + self._origin) / self._stream.time_base)
                self._container.seek(at, stream=self._stream)
                frames = self._frames()
            for now, frame in frames:
                if round(now, 3) >= time:
                    yield self._entry(time, frame)
                    break

    def _frames(self) -> Iterator[tuple[float, Any]]:
        """Each with its time, which never goes back."""
        last, shift = -self._step, self._origin
        longest = _JUMP if self._broadcast else np.inf
        for frame in self._decoded():
            self._faults += frame.is_corrupt
            time = last + self._step if frame.time is None else frame.time - shift
            if not self._indexed and not -1 < time - last < longest:
                shift = shift + time - last - self._step
                time = last + self._step
            if time > last and time > -1e-4:
                last = max(time, 0.0)
                yield last, frame

    def _decoded(self) -> Iterator[Any]:
        self._end = 0.0  # of any stream, since the sound may outlast the picture
        try:
            for packet in self._container.demux():
                if (start := packet.dts if packet.pts is None else packet.pts) is not None:
                    end = float((start + (packet.duration or 0)) * packet.time_base)
                    self._end = max(self._end, end)
                # An empty packet repeats a frame. One without a buffer drains the decoder.
                if packet.stream is self._stream and (packet.size or not packet.buffer_ptr):
                    self._faults += packet.is_corrupt
                    try:
                        yield from packet.decode()
                    except av.FFmpegError:
                        self._faults += 1
        except (av.FFmpegError, IndexError):  # the latter, for a stream that appears midway
            self._faults += 1
        self._source.check()

    def _entry(self, time: float, frame: Any) -> Entry:
        """Its comment gives each key frame a content of its own, even in a video of a wall."""
        width = round(frame.width * min(max(self._stream.sample_aspect_ratio or 1, 0.25), 4))
        pixels = _pixels(frame, max(width, 1), frame.height, "rgb24")
        name, jpeg = f"{time:.3f}", io.BytesIO()
        comment = f"{name} s of {self._source.size} bytes"
        image = Image.fromarray(_upright(pixels, frame))
        image.save(jpeg, "JPEG", quality=_QUALITY, comment=comment)
        content, offset = partial(iter, [jpeg.getvalue()]), round(1000 * time)
        return Entry(name, jpeg.tell(), content, offset=offset, is_image=True, counted=True)


def _pixels(frame: Any, width: int, height: int, form: str, **options: str) -> np.ndarray:
    matrix = frame.colorspace
    if matrix == _YCGCO or matrix in _NOT_LINEAR:
        frame.colorspace = _BT2020
    try:
        if (matrix, form) != (_YCGCO, "rgb24"):
            return frame.reformat(width, height, form, **options).to_ndarray()
        planes = frame.reformat(width, height, "yuv444p", dst_color_range="JPEG").to_ndarray()
    finally:
        frame.colorspace = matrix
    centred = np.moveaxis(planes, 0, 2) - np.array([0, 128, 128], np.int16)
    return (centred @ _RGB_OF_YCGCO).clip(0, 255).astype(np.uint8)


def _upright(pixels: np.ndarray, frame: Any) -> np.ndarray:
    """As a player shows it: the display matrix can turn it and mirror it."""
    if (matrix := frame.side_data.get("DISPLAYMATRIX")) is None:
        return pixels
    across, down_by_x, _, across_by_y, down = np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
    if abs(down_by_x) > abs(across):
        pixels, across, down = pixels.swapaxes(0, 1), across_by_y, down_by_x
    return pixels[:: -1 if down < 0 else 1, :: -1 if across < 0 else 1]
