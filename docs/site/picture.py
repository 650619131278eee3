"""Draw docs/images/report.png: the opening of an example report beside its theorems. It needs Chromium."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parents[2]
PAGE, PICTURE = ROOT / "reports/example-theorems.html", ROOT / "docs/images/report.png"
# The size of each of the two views, in pixels.
WIDTH, HEIGHT = 760, 880
# Where each view starts.
ANCHORS = "", "#section-4"
# A palette of this many colours keeps the file small.
COLOURS = 32
BROWSERS = "chromium", "chromium-browser", "google-chrome"


def main() -> None:
    browser = next(filter(None, map(shutil.which, BROWSERS)), None) or sys.exit("Install Chromium to draw the picture.")
    style = f"width: {WIDTH}px; height: {HEIGHT}px; box-sizing: border-box; border: 1px solid #c5ccd4"
    frames = "".join(f'<iframe src="{PAGE.as_uri()}{anchor}" style="{style}"></iframe>' for anchor in ANCHORS)
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--hide-scrollbars"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    with tempfile.TemporaryDirectory() as scratch:
        views, shot = Path(scratch, "views.html"), Path(scratch, "shot.png")
        views.write_text(f'<!DOCTYPE html><body style="margin: 0; display: flex">{frames}', encoding="utf-8")
        # The window is taller than the views, since its frame takes some of the height.
        flags += [f"--user-data-dir={scratch}/profile", f"--window-size={2 * WIDTH},{2 * HEIGHT}"]
        subprocess.run([browser, *flags, f"--screenshot={shot}", views.as_uri()], check=True, capture_output=True)
        with Image.open(shot) as image:
            picture = image.convert("RGB").crop((0, 0, 2 * WIDTH, HEIGHT))
    picture.quantize(COLOURS, Image.Quantize.FASTOCTREE).save(PICTURE, optimize=True)


if __name__ == "__main__":
    main()
