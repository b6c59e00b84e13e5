"""Takes the README's picture of a built demo: python docs/pictures.py DEMO. It needs playwright and Chromium."""

import shutil
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

# Each page, and the height in pixels down to the end of its first row of charts.
_SHOWN = {"application": 845, "cards": 740}
_WIDTH = 1180


def main(demo: Path) -> None:
    frames = "".join(
        f'<iframe src="{(demo / "reports/models" / f"{model}.html").resolve().as_uri()}" scrolling="no" '
        f'style="display: block; border: 0; width: {_WIDTH}px; height: {height}px"></iframe>'
        for model, height in _SHOWN.items()
    )
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        both = Path(folder) / "both.html"
        both.write_text(f'<body style="margin: 0">{frames}</body>', encoding="utf-8")
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": _WIDTH, "height": sum(_SHOWN.values())})
        page.goto(both.as_uri())
        page.screenshot(path=Path(__file__).with_name("report.png"))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
