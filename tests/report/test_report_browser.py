"""The page in headless Chromium."""

import html
import json
import re
import shutil
import subprocess

from tests.report.test_report import ladder
from tests.support import skip_or_fail

# The report runs in a frame, exactly as it was written. This page clicks on it and looks.
DRIVER = """<!DOCTYPE html><pre id="seen"></pre>
<iframe src="report.html" style="width:400px" onload="look(this.contentDocument)"></iframe>
<script>
function look(page) {
  const table = page.querySelector("table");
  const sortedBy = (name) => {
    [...table.querySelectorAll("button")].find((b) => b.textContent === name).click();
    return [...table.tBodies[0].rows].map((row) => row.cells[0].textContent);
  };
  seen.textContent = JSON.stringify({
    title: page.title,
    orders: [sortedBy("excess"), sortedBy("excess"), sortedBy("name").slice(-4)],
    drawn: [...page.images].map((image) => image.naturalWidth > 0),
    fits: page.documentElement.scrollWidth <= 400,
  });
}
</script>"""
NAMES = ["r10", "r9", "r2", "r100", "<img src=x onerror=\"document.title='run'\">"]


def test_the_page_draws_sorts_and_runs_nothing_else(tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if browser is None:
        skip_or_fail("Chromium is not installed")
    # At x = 13 the excesses are 12, 11, 10, 9 and 8, which sort otherwise as text.
    ladder(NAMES).evaluate([13]).report(tmp_path / "report.html")
    (tmp_path / "driver.html").write_text(DRIVER)
    flags = "--headless --no-sandbox --disable-gpu --disable-background-networking --dump-dom"
    own = ["--allow-file-access-from-files", f"--user-data-dir={tmp_path / 'profile'}"]
    done = subprocess.run(
        [browser, *flags.split(), *own, (tmp_path / "driver.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    )
    found = re.search(r'<pre id="seen">(.+?)</pre>', done.stdout)
    assert found, done.stderr
    seen = json.loads(html.unescape(found[1]))
    assert seen["orders"] == [NAMES[::-1], NAMES, ["r2", "r9", "r10", "r100"]]
    assert seen["title"] == "cmp-pyomo report" and seen["fits"]
    assert seen["drawn"] and all(seen["drawn"])
