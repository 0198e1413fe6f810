import shutil
from pathlib import Path

import pytest
from helpers import TIMES, save
from playwright.sync_api import sync_playwright

from dipy_spanreg.sims import brain_phantom

NAME = "<script>alert(1)<script> & #1"
QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


@pytest.fixture
def page():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("chromium is not on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=QUIET.split()
        )
        yield browser.new_page(viewport={"width": 1366, "height": 768})
        browser.close()


@pytest.mark.slow
def test_a_cohort_in_the_browser(page, command, tmp_path, data):
    noisy = brain_phantom(data.shape[:3], TIMES, snr=30).data
    scans = {"a": data, "b": data + 1, "c": data + 2, NAME: noisy}
    paths = [save(tmp_path / f"{name}.nii", values) for name, values in scans.items()]
    Path("out").mkdir()
    Path("out/participants.tsv").write_text("scan\tgroup\na\tpatient\nb\tcontrol\n")
    assert command(*paths, "--echo_spacing", 10, "--out_dir", "out")[0] == 0
    complaints, requests = [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: complaints.append(what))
    page.on("request", lambda request: requests.append(request.url))

    page.goto(Path("out/index.html").resolve().as_uri())
    assert page.locator("tr:has(td.outlier) th").all_inner_texts() == [NAME]
    for is_blind in (True, False):
        text = page.inner_text("body")
        assert "Median SNR" in text
        assert ("patient" in text) == ("Mean MWF" in text) == (not is_blind)
        dots = "[...document.querySelectorAll('circle')]"
        colours = page.evaluate(f"{dots}.map(dot => getComputedStyle(dot).fill)")
        assert (len(set(colours)) == 1) == is_blind
        assert page.evaluate("document.documentElement.scrollWidth") <= 1366
        page.check("#reveal")
    for heading, first in (("Median SNR", NAME), ("Scan", NAME), ("Scan", "c")):
        page.get_by_role("button", name=heading).click()
        assert page.locator("tbody th").first.inner_text() == first
    page.get_by_role("link", name=NAME, exact=True).click()
    page.wait_for_url("**/report.html")
    assert page.inner_text("h1").endswith(NAME) and not page.locator("script").count()
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == 18 and min(widths) > 100
    assert "SNR is low" in page.inner_text(".warning")
    assert "32 echoes (10 to 320 ms) by SpanReg" in page.inner_text("#methods")
    assert complaints == []
    assert len([url for url in requests if not url.startswith("data:")]) == 2
