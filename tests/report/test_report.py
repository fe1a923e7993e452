import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import openpyxl
import pandas as pd
import pytest

import sfsim
from tests.desk.deals import with_tests
from tests.support import example_path

NAMES = ["<script>x</script>", "[bold]x", "=1+1", "{=2+2}", "$_$"]
DEAL = {
    "format": 1,
    "kind": "cash",
    "horizon": 3,
    "rate": 0.03,
    "payments_per_year": 1,
    "pool": {"coupon": 0.06, "recovery": 0.4},
    "defaults": {"cdr": 0.15},
    "notes": [{"name": name, "size": 0.22, "coupon": 0.04} for name in NAMES[:-1]]
    + [{"name": NAMES[-1]}],
}


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.links = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture
def deal_file(tmp_path):
    sfsim.save(sfsim.load(DEAL), tmp_path / "deal.toml")
    return tmp_path / "deal.toml"


def test_names_stay_text_in_the_terminal_in_tables_and_in_a_notebook(cli, deal_file, tmp_path):
    printed = cli("run", deal_file, "--set", "notes.=1+1.coupon=0.05").out
    assert all(f"\n{name}  " in printed for name in NAMES)
    for suffix in ("csv", "xlsx"):
        assert cli("cashflows", deal_file, "--out", tmp_path / f"ledger.{suffix}").code == 0
        assert (
            cli("grid", deal_file, "--vary", "rate=0.03", "--out", tmp_path / f"grid.{suffix}").code
            == 0
        )
    assert "'=1+1" in set(pd.read_csv(tmp_path / "ledger.csv").payee)
    assert "'=1+1.price" in pd.read_csv(tmp_path / "grid.csv")
    for name, expected in (("ledger", NAMES[:-1]), ("grid", ["=1+1.price"])):
        cells = [
            cell
            for row in openpyxl.load_workbook(tmp_path / f"{name}.xlsx")["result"]
            for cell in row
        ]
        assert {cell.value for cell in cells} >= set(expected)
        assert all(cell.data_type != "f" for cell in cells)
    shown = Page(sfsim.run(sfsim.load(DEAL))._repr_html_())
    assert "script" not in shown.tags and set(NAMES) <= set(shown.texts)


def test_a_report_opens_in_a_browser_offline_with_names_as_text(cli, deal_file, tmp_path):
    browser = shutil.which("chromium") or pytest.skip("needs chromium on the PATH")
    sfsim.save(sfsim.load(DEAL, {"notes.=1+1.size": 0.1}), before := tmp_path / "<i>before.toml")
    asked = ("--out", tmp_path / "report.html", "--compare", before)
    assert cli("report", deal_file, *asked).code == 0
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [browser, *flags, "--dump-dom", (tmp_path / "report.html").as_uri()]
    page = Page(subprocess.run(command, capture_output=True, text=True, timeout=120).stdout)
    assert "script" not in page.tags and set(NAMES) <= set(page.texts)
    assert {"Compared with <i>before", "10.00 → 22.00", "=1+1: size"} <= set(page.texts)
    assert len(page.links) == 2 and all(link.startswith("data:image/") for link in page.links)


def report_of(deal, tmp_path, **options):
    sfsim.write_report(deal, tmp_path / "report.html", **options)
    return (tmp_path / "report.html").read_text()


def test_a_committee_sees_one_base_case_in_words(tmp_path):
    deal, options = with_tests({"start_date": "2026-03-01"}), {"paths": 10_000, "seed": 3}
    text = report_of(deal, tmp_path, **options)
    first, rest = (Page(part) for part in text.partition("<details")[0].split("</section>"))
    found = sfsim.run(deal, **options)
    [rate] = sfsim.breakeven(deal, "defaults.cdr", (0, 1), metric="A.writedown").roots
    loss = f"{1e4 * found.metrics['A.expected_loss'].value:.2g}"
    row = first.texts[first.texts.index("A") :][:13]
    assert row[:7] == ["A", "70.00", "70.00", "30.0", "index +100 bp", found.ratings["A"], loss]
    assert row[11] == f"{100 / 0.7 - 130:.2f}" and abs(float(row[12]) - 100 * rate.value) < 0.08
    assert first.tags.count("li") == 3 and sum(f"from {loss} bp to" in x for x in first.texts) == 3
    assert any("1 March 2026" in x for x in first.texts) and any(
        "95 for equity" in x for x in first.texts
    )
    assert rest.texts[rest.texts.index("The base case") + 1] == loss
    assert any(x.startswith("The base case is marked") for x in rest.texts)
    assert not [
        x for x in first.texts[2:] + rest.texts if re.search(r"[a-z]_[a-z]|[a-z]\.[a-z]", x)
    ]
    cash = sfsim.trustee(deal, of="A.cash", paths=8192, seed=3).to_frame().value
    assert float(rest.texts[rest.texts.index("All") + 1]) == pytest.approx(cash.sum(), abs=0.5)
    off = report_of(
        deal, tmp_path, of="equity.yield", vary={"pool.recovery": [0.1, 2.0]}, **options
    )
    assert "lies off this grid" in off and "A blank is a deal that is not valid" in off


KINDS = {
    "cheyne": ["Cushion", "Sample paths"],
    "tranches": ["Fair spread, bp", "Break-even default rate, %", "Expected write-downs"],
    "contagion": ["backed: cushion", "backed.senior"],
    "cdo_squared": ["The banks", "squared.A", "Expected cash flows"],
}


@pytest.mark.slow
@pytest.mark.parametrize("name", KINDS)
def test_every_kind_has_a_whole_report(name, tmp_path):
    page = Page(report_of(sfsim.load(example_path(name)), tmp_path, paths=1024))
    assert {*KINDS[name], "Loss distribution", "Stress", "Sensitivities"} <= set(page.texts)
    assert page.tags.count("li") == 3 and "one.A" not in page.texts
