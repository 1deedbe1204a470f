"""Names from users' files stay text in every output."""

import csv
import subprocess

import pytest
from playwright.sync_api import sync_playwright

from harness.present.tables import Table
from tests.helpers import jlbench, tool

COLUMN = r"<img src=x onerror=alert(1)> $\frac_{a}$ | 5% & #é中"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "=1+$x^.csv").write_text("1,0,0,3\n0,1,1,0\n")
    (folder / "people.csv").write_text(f"{COLUMN},b\nx,0\ny,1\nx,1\n")
    files = [
        "workload=file",
        "workload.path==1+$x^.csv",
        "dataset=table",
        "dataset.path=people.csv",
    ]
    jlbench(
        folder,
        "run",
        "experiment=compare",
        *files,
        "grid.mechanism=[knorm,laplace,gaussian,separate_cov]",
    )
    return folder / "results/compare"


def test_in_a_browser(results):
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        page = playwright.chromium.launch(executable_path=tool("chromium"), args=flags).new_page()
        events = []
        for event in ("dialog", "pageerror", "request"):
            page.on(event, events.append)
        page.goto((results / "report.html").as_uri())
        text = page.inner_text("body")
        for expected in (
            COLUMN,
            "ℓ∞ error",
            "ms per release",
            "(ε, δ = 1e-06)",
            "Gaussian width",
            "Certified lower bound",
            "separate_cov needs",
            "NOT PRIVATE",
        ):
            assert expected in text
        assert page.inner_text("#command").startswith("jlbench run experiment=compare")
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 500)") == [
            True
        ]
        assert [event.url for event in events] == [(results / "report.html").as_uri()]
        page.set_viewport_size({"width": 400, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= 400


def test_latex_compiles(results):
    tables = "\n\n".join(rf"\input{{{path.stem}}}" for path in results.glob("*.tex"))
    hostile = Table("names", ["[a]", "*b"], [[COLUMN, "~^\\"], ["[1, 2]", "ε δ ℓ∞ √"]]).latex()
    document = (
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{tables}"
        + f"\n\n{hostile}\\end{{document}}"
    )
    (results / "paper.ltx").write_text(document)
    done = subprocess.run(
        [tool("pdflatex"), "-halt-on-error", "-interaction=nonstopmode", "paper.ltx"],
        cwd=results,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout


def test_csv_and_markdown(results):
    with (results / "summary.csv").open() as file:
        assert {row["title"][:4] for row in csv.DictReader(file)} == {"'=1+"}
    text = (results / "ranking.md").read_text()
    assert "<img" not in text and r"\|" in text and r"\$" in text
