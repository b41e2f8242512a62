"""report.html, as a browser shows it."""

import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas
import pytest
from business import dairy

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


def test_the_changes_have_their_evidence_and_the_words_are_plain():
    """Calling a lapsed customer wins 2, and the operator seldom calls."""
    random = np.random.default_rng(0)
    lapsed = random.integers(2, size=4_000)
    calls = random.random(4_000) < 0.2
    frame = pandas.DataFrame({"lapsed": lapsed, "action": np.where(calls, "call", "wait")})
    frame["reward"] = random.normal(calls * (3 * lapsed - 1))
    frame["date"] = pandas.date_range("2020-01-01", periods=4_000, freq="12h")
    result = fit(frame, time="date", horizon=1, out="out")

    (change,) = result.changes
    assert change[:4] == ("lapsed is 1", lapsed.sum(), "wait", "call")
    assert change.tried == (calls * lapsed).sum()
    assert change.benefit == pytest.approx(2, abs=3 * change.error)
    assert change.error == pytest.approx((1 / change.tried + 1 / 1_600) ** 0.5, rel=0.3)
    figures = result.as_json()
    assert figures["gain_a_year"]["gain"] == pytest.approx(730.5 * figures["gain"])

    text = " ".join(Page(Path("out/report.html").read_text()).text.split())
    assert text.index("In a year") < text.index("lapsed is 1") < text.index("Who affects whom")
    ours = (
        r"(?i)\b(trials?|steps?|factors?|markov|support|pessimis|confound|held-out|robust|cluster)"
    )
    assert not re.findall(ours, text)


def test_where_the_operator_never_varies_that_is_said_first():
    result = fit(dairy.log(0, 1_000), **dairy.ROLES, out="out")
    assert not result.verdict.improves
    text = Page(Path("out/report.html").read_text()).text
    assert (
        text.index("cannot tell")
        < text.index("Where to try something")
        < text.index("would change")
    )
    assert {habit.action for habit in result.habits} == {"run", "slow", "clean"}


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
