"""The pages as headless Chromium lays them out, on a phone and on a desk."""

import html
import json
import os
import re
import shutil
import subprocess

import pandas as pd
import pytest

from jaxlevy.report.index import render_index
from tests.made import brownian_series
from tests.report.fits import DATA, NAME, fit_of, page_of, summary

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
FLAGS = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
FLAGS += " --disable-component-update --disable-sync --dump-dom"
WIDTHS = (360, 1280)
# Chromium's window cannot be as narrow as a phone, but a frame can.
MEASURE = """<script>onload = () => {
    const measure = ({contentDocument: page}) => {
        const boxes = (query, root = page) =>
            [...root.querySelectorAll(query)].map(e => e.getBoundingClientRect()).filter(box => box.width);
        const touch = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
        const width = page.documentElement.clientWidth;
        const labels = boxes(".plot text");
        return {
            overflow: page.documentElement.scrollWidth - width,
            text: page.body.innerText,
            scripts: page.scripts.length,
            charts: boxes(".plot > svg").map(box => Math.min(box.width, box.height)),
            smallest_label: Math.min(99, ...labels.map(box => box.height)),
            cut_labels: labels.filter(box => box.left < 0 || box.right > width).length,
            collisions: labels.filter((a, i) => labels.slice(0, i).some(b => touch(a, b))).length,
            answer_ends: Math.max(0, ...boxes("#answer, #performance").map(box => box.bottom)),
            table_ends: Math.max(0, ...boxes("#performance, #risk").map(box => box.right)) - width,
        };
    };
    document.body.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(measure));
}</script>"""

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not CHROMIUM and not os.environ.get("REQUIRE_CHROMIUM"), reason="needs Chromium"),
]


def laid_out(page, folder):
    frames = (f'<iframe width={width} height=900 srcdoc="{html.escape(page)}"></iframe>' for width in WIDTHS)
    file = folder / "frames.html"
    file.write_text(f"<meta charset=utf-8>{MEASURE}<body>{''.join(frames)}", encoding="utf-8")
    command = [CHROMIUM, *FLAGS.split(), f"--user-data-dir={folder / 'profile'}", file.as_uri()]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.insert(1, "--no-sandbox")
    shown = subprocess.run(command, capture_output=True, check=True, encoding="utf-8", timeout=120).stdout
    return json.loads(html.unescape(re.search("<body>(.*)</body>", shown, re.S)[1]))


@pytest.mark.parametrize("periods", [40, 5000])
def test_the_report_fits_and_is_legible(periods, tmp_path):
    data = (
        DATA if periods == 40 else brownian_series(periods, dates=pd.bdate_range("2000", periods=periods))[0]
    )
    page = page_of(fit_of(data, name=NAME))
    assert len(page) < 400_000
    narrow, wide = laid_out(page, tmp_path)
    for view in (narrow, wide):
        assert NAME in view["text"]
        assert [name for name in ("overflow", "scripts", "cut_labels", "collisions") if view[name]] == []
        assert view["table_ends"] <= 0
        assert len(view["charts"]) == 7
        assert min(view["charts"]) > 150
        assert view["smallest_label"] >= 11
    assert wide["answer_ends"] < 900


def test_the_index_fits(tmp_path):
    for view in laid_out(render_index(summary()), tmp_path):
        assert NAME in view["text"]
        assert view["overflow"] == view["scripts"] == 0
