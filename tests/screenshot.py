"""Saves a report's batch chart as a picture: python -m tests.screenshot REPORT PICTURE."""

import os
import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
BROWSER = (
    os.environ.get("BATCHLINE_BROWSER") or shutil.which("chromium") or shutil.which("google-chrome")
)

if __name__ == "__main__":
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=OFFLINE)
        page = browser.new_context(offline=True, device_scale_factor=1.5).new_page()
        page.goto(Path(sys.argv[1]).absolute().as_uri())
        page.wait_for_selector("body[data-drawn]")
        page.locator("#batch-chart").screenshot(path=sys.argv[2])
