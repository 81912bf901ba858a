"""Make the pictures of the report in docs/img, from generated images only.

    python -m scripts.docs.report_screenshot [FOLDER]

Needs playwright, and Chromium on PATH or in PMH_CHROMIUM.
"""

import io
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFilter
from playwright.sync_api import Page, sync_playwright

from pmh_cli.demo import edits, write_collection
from scripts.measure import PMH

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]
FIRST_DAY = 1_700_000_000  # so that the pictures show the same dates each time
SCALE = 1.5  # device pixels for each CSS pixel


def make_report(folder: Path) -> Path:
    write_collection(folder, 24, 0)
    images, work = folder / "images", folder / "work"
    # One pair that has something to show in all four views.
    rng = np.random.default_rng(1)
    with Image.open(images / "picture-17.jpg") as original:
        edits.screenshot(edits.sticker(original, rng), rng).save(images / "picture-17-shared.png")
    for number, path in enumerate(sorted(images.iterdir())):
        os.utime(path, (FIRST_DAY + number * 86_400,) * 2)
    subprocess.run([*PMH, "run", images, "-w", work, "-q"], check=True)
    page = work / "report/index.html"
    # The temporary folder's name would differ each time, and says nothing.
    page.write_text(page.read_text("utf-8").replace(str(images), "/photos"), "utf-8")
    return page


def capture(page: Page) -> Image.Image:
    page.mouse.move(0, 0)
    page.evaluate("document.activeElement.blur()")
    page.wait_for_timeout(1000)
    return Image.open(io.BytesIO(page.screenshot())).convert("RGB")


def open_pair(page: Page, name: str) -> None:
    page.keyboard.press("Escape")
    page.fill("#search", name)
    page.locator(".tile", has_text=name).first.click()


def overlapping(back: Image.Image, front: Image.Image) -> Image.Image:
    """Two windows, the second over the lower right corner of the first."""
    margin = round(24 * SCALE)
    corner = (round(back.width * 0.514), round(back.height * 0.36))
    size = (corner[0] + front.width + margin, corner[1] + front.height + margin)
    sheet = Image.new("RGB", size, "#d9def0")
    for window, (x, y) in ((back, (margin, margin)), (front, corner)):
        mask = Image.new("L", window.size)
        ImageDraw.Draw(mask).rounded_rectangle((0, 0, *window.size), 14 * SCALE, 255)
        shadow = Image.new("L", size)
        shadow.paste(110, (x, y + margin // 6), mask)
        sheet.paste("#141a33", mask=shadow.filter(ImageFilter.GaussianBlur(margin / 3)))
        sheet.paste(window, (x, y), mask)
    return sheet


def main() -> None:
    target = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[2] / "docs/img"
    program = os.environ.get("PMH_CHROMIUM") or shutil.which("chromium")
    if not program:
        sys.exit("Chromium is not on PATH, and PMH_CHROMIUM is not set")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        report = make_report(Path(folder))
        browser = playwright.chromium.launch(executable_path=program, args=QUIET)
        page = browser.new_page(viewport={"width": 1340, "height": 940}, device_scale_factor=SCALE)
        page.goto(report.as_uri())
        for key in ("j", "ArrowRight", "s", "ArrowRight", "ArrowRight", "d", "r"):
            page.keyboard.press(key)
        page.evaluate("scrollTo(0, 0)")
        groups = capture(page)
        page.set_viewport_size({"width": 1180, "height": 720})
        page.emulate_media(color_scheme="dark")
        open_pair(page, "17-shared")
        edge = round(12 * SCALE)  # of the page behind the dialog
        pair = capture(page)
        pair = pair.crop((edge, edge, pair.width - edge, pair.height - edge))
    target.mkdir(parents=True, exist_ok=True)
    overlapping(groups, pair).save(target / "report.webp", quality=80, method=6)


if __name__ == "__main__":
    main()
