"""report.html, as a browser shows it."""

import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import pandas
import pytest

from fmdp_compile import fit

from support.places import EXAMPLES

HOSTILE = "<script>document.title='x'</script>"
BROWSER = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def written():
    frame = pandas.read_csv(EXAMPLES / "pumps.csv").rename(columns={"demand": HOSTILE})
    fit(frame.replace("worn", "<img src=x>"), out="out")
    return Path("out/report.html")


def test_names_stay_text_and_nothing_is_fetched(written):
    page = Page(text := written.read_text())
    assert HOSTILE in page.text and "<img src=x>" in page.text
    assert "script" not in page.tags
    assert not re.search(r"""(src|href)=["'](?!data:|#)""", text)


def test_a_difference_gives_both_shares_of_the_log():
    chosen = fit(frame := pandas.read_csv(EXAMPLES / "pumps.csv"), out="out").policy
    state = {"intake": "good", "booster": "worn", "outlet": "good", "demand": "low"}
    there = frame[(frame[list(state)] == pandas.Series(state)).all(axis=1)]
    shares = there["action"].value_counts(normalize=True)
    text = " ".join(Page(Path("out/report.html").read_text()).text.split())
    for action in (shares.idxmax(), chosen.act(state)["action"]):
        assert f"{action} ({shares[action]:.0%})" in text


@pytest.mark.skipif(not BROWSER, reason="Chromium is not installed")
def test_chromium_shows_the_verdict_first_and_the_picture(written):
    options = ["--headless", "--disable-gpu", "--disable-background-networking", "--dump-dom"]
    options += [
        f"--user-data-dir={Path('profile').resolve()}",
        *["--no-sandbox"] * (os.getuid() == 0),
    ]
    shown = subprocess.run(
        [BROWSER, *options, written.resolve().as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
        env=os.environ | {"TMPDIR": "/tmp"},
    )
    page = Page(shown.stdout)
    assert {"svg", "img"} & set(page.tags)
    assert page.text.index("shows an improvement") < page.text.index("Who affects whom")
