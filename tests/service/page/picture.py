"""Saves a job's page as a picture for the manual, down to the end of one of its cards.

python -m tests.service.page.picture 'http://127.0.0.1:8000/#/jobs/ID' docs/images/job.png 'Timeline'
"""

import io
import sys

from PIL import Image
from playwright.sync_api import sync_playwright

from tests.service.page.chromium import find_chromium, launch
from tests.service.page.reading import card

WIDTH, PIXELS_PER_POINT, MARGIN = 1200, 1.5, 14


def save_picture(url, path, last_card="Timeline"):
    with sync_playwright() as playwright:
        browser = launch(playwright, find_chromium())
        page = browser.new_page(
            viewport={"width": WIDTH, "height": 600}, device_scale_factor=PIXELS_PER_POINT
        )
        page.goto(url, wait_until="networkidle")
        card(page, "Timeline").get_by_role("img").wait_for()
        box = card(page, last_card).bounding_box()
        clip = {"x": 0, "y": 0, "width": WIDTH, "height": box["y"] + box["height"] + MARGIN}
        shot = Image.open(io.BytesIO(page.screenshot(full_page=True, clip=clip)))
    # With a palette the file is much smaller.
    shot.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=1).save(path, optimize=True)


if __name__ == "__main__":
    save_picture(*sys.argv[1:])
