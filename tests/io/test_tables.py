import datetime
import subprocess
import sys

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sfsim import InputError
from sfsim.tables import Column, TableOptions, read_table
from tests.support import SHARED

COLUMNS = [
    Column("name", "text", ("issuer",)),
    Column("par", "amount", ("notional",), above=0),
    Column("coupon", "rate"),
    Column("issued", "date"),
    Column("rating", "rating", blanks=True),
]
HEADER = [column.name for column in COLUMNS]
ROWS = [
    ["Société, SA", 1250000.5, 0.05, datetime.date(2023, 4, 25), "Baa3"],
    ["NA", 3000.0, 0.0125, datetime.date(2024, 3, 4), None],
]
CLEAN = """name,par,coupon,issued,rating
"Société, SA",1250000.5,0.05,2023-04-25,Baa3
NA,3000,0.0125,2024-03-04,
"""
EUROPEAN = """Portfolio;;;;

Issuer\xa0;NOTIONAL (€);Coupon (%);Issued;Rating
Société, SA;1.250.000,50;5;25.04.2023;BBB-
;;;;
NA;3.000;1,25;04.03.2024;NR
Total;1.253.000,50;4,99;;
Source: trustee
"""
AMERICAN = """Name\t Par \tCoupon\tIssued\tRating
Société, SA\t$1,250,000.50\t5 %\t4/25/23\tBaa3 (sf)
NA\t$3,000\t125bp\t3/4/24\tN/A
"""


@pytest.fixture
def read(tmp_path):
    def call(text, specs=COLUMNS, encoding="utf-8", lenient=False, limit=100, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(text.encode(encoding))
        options = TableOptions.from_dict(options)
        return read_table(path, specs, options, lenient=lenient, limit=limit)

    return call


@pytest.fixture
def column(read):
    def call(kind, *cells, header="x", **options):
        text = "\n".join([f"id;{header}", *(f"a;{cell}" for cell in cells)])
        return read(text, [Column("x", kind, blanks=True)], **options)["x"]

    return call


def assert_is_the_clean_table(table):
    assert table["name"] == ["Société, SA", "NA"]
    assert table["par"].tolist() == [1250000.5, 3000]
    assert table["coupon"].tolist() == [0.05, 0.0125]
    assert table["issued"].tolist() == [row[3] for row in ROWS]
    assert table["rating"] == ["Baa3", ""]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("text", [CLEAN, EUROPEAN, AMERICAN], ids=["clean", "europe", "america"])
def test_text_files(read, text, encoding):
    assert_is_the_clean_table(read(text.replace("\n", "\r\n"), encoding=encoding))


def test_rows_are_numbered_as_in_the_file(read):
    assert read(EUROPEAN).rows == [4, 6]


def test_parquet(tmp_path):
    table = pa.table(dict(zip(HEADER, map(list, zip(*ROWS, strict=True)), strict=True)))
    table = table.set_column(2, "coupon", table["coupon"].cast(pa.float32()))
    pq.write_table(table, tmp_path / "t.parquet")
    assert_is_the_clean_table(read_table(tmp_path / "t.parquet", COLUMNS))
    with pytest.raises(InputError, match="limit is 1"):
        read_table(tmp_path / "t.parquet", COLUMNS, limit=1)


def test_workbooks(tmp_path):
    path, book = tmp_path / "t.xlsx", openpyxl.Workbook()
    book.active.append(["Cover page"])
    sheet = book.create_sheet("Pool")
    for row in [[], ["Title"], HEADER, *ROWS, ["Total", 1253000.5]]:
        sheet.append([None, *row])
    sheet["D3"], sheet["D4"].number_format, sheet["D5"] = "Coupon (%)", "0.0%", 1.25
    book.save(path)
    assert_is_the_clean_table(table := read_table(path, COLUMNS))
    assert table.rows == [4, 5]
    book.copy_worksheet(sheet)["C4"] = 7
    book.save(path)
    with pytest.raises(InputError, match="--sheet"):
        read_table(path, COLUMNS)
    assert read_table(path, COLUMNS, TableOptions(sheet="pool copy"))["par"][0] == 7


@pytest.mark.parametrize("content", [b"PK\x03\x04 cut", b"PAR1 cut", b"\xd0\xcf\x11\xe0", b""])
def test_damaged_files(tmp_path, content):
    (tmp_path / "t.xlsx").write_bytes(content)
    with pytest.raises(InputError, match=r"t\.xlsx: "):
        read_table(tmp_path / "t.xlsx", COLUMNS)


@pytest.mark.parametrize(
    ("kind", "cells", "settings", "values"),
    [
        ("amount", ["1.234", "2,5"], {}, [1234, 2.5]),
        ("amount", ["1.234", "2.5"], {}, [1.234, 2.5]),
        ("amount", ["1.234"], {"decimal": ","}, [1234]),
        ("amount", ["1 234,5", "1'000", "(20)", "\u22123", "2mm"], {}, [1234.5, 1e3, -20, -3, 2e6]),
        ("amount", ["1.5", "1e3"], {"header": "x ($000)"}, [1500, 1e6]),
        ("rate", ["5", "1%"], {"units": {"x": "bp"}}, [0.0005, 0.01]),
        ("rate", ["125"], {"header": "x_bps"}, [0.0125]),
        ("rate", ["5,125%", ".", "NR", "n/a", ""], {}, [0.05125, *[np.nan] * 4]),
        ("years", ["3 Mth", "1Y6M", "10 Yr*", "two-year"], {}, [0.25, 1.5, 10, 2]),
        ("years", ["O/N", "1D", "TN", "1W", "2 wks"], {}, np.array([1, 1, 2, 7, 14]) / 365.25),
        ("years", ["1461"], {"header": "x (days)"}, [4]),
        ("years", ["18", "2y"], {"header": "x (months)"}, [1.5, 2]),
        ("years", ["6M", "2028-01-01"], {"as_of": "2024-01-01"}, [0.5, 4]),
    ],
)
def test_numbers(column, kind, cells, settings, values):
    np.testing.assert_array_equal(column(kind, *cells, **settings), values)


def test_dates(column):
    spellings = ["1-May-23", "May 1st, 2023", "Mon, 1 May 2023", "2023/5/1", "20230501", "45047"]
    spellings += ["2023-05", "May-23", "05/2023", "2023M05", "2023-05-01T09:30:00Z"]
    assert set(column("date", *spellings).tolist()) == {datetime.date(2023, 5, 1)}
    quarters = ["2025 Q2", "2025Q2", "2025-q2", "Q2 2025", "Q2-25", "Q2'25", "2Q25", "25Q2"]
    quarters += ["2025:Q2", "2nd quarter 2025", "2025 Qtr 2"]
    assert set(column("date", *quarters).tolist()) == {datetime.date(2025, 4, 1)}
    assert column("date", "03/04/2024", dates="month-first")[0] == np.datetime64("2024-03-04")


@pytest.mark.parametrize(
    ("kind", "cells", "message"),
    [
        ("rate", ["0.1", "5"], "row 3, column 'x': is 5 a .*--unit x=percent"),
        ("number", ["170", "600bp"], "row 2, column 'x': is 170 a [^=]*= . x = .bp"),
        ("share", ["1%", "0.5"], "row 3, column 'x': is 0.5 a [^=]*= . x = .percent"),
        ("date", ["2025 Q5"], "row 2.*not a date"),
        ("amount", ["7", "1.234"], "row 3, column 'x'.*--decimal"),
        ("amount", ["1.5", "2.5", "3,5"], "row 4, column 'x'.*decimal mark is '.'"),
        ("amount", ["$5", "€5"], "row 3.*one currency"),
        ("amount", ["5%"], "row 2.*has a unit"),
        ("number", ["1,23,4"], "row 2.*not a number"),
        ("number", ["1e999"], "row 2.*finite"),
        ("share", ["140%"], "row 2.*got 1.4; allowed: at least 0 and at most 1"),
        ("date", ["03/04/2024"], "row 2, column 'x'.*--dates"),
        ("date", ["25/04/2024", "04/25/2024"], "both orders"),
        ("date", ["2023-02-30"], "row 2.*not a date"),
        ("years", ["2030-01-15"], "row 2.*as_of"),
        ("rating", ["Baa7"], "row 2.*not a rating"),
    ],
)
def test_doubtful_and_bad_cells(column, kind, cells, message):
    with pytest.raises(InputError, match=rf"table\.csv, .*{message}"):
        column(kind, *cells)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,par,notional\na,1,2", "'par' and 'notional' could each be par.*--column par="),
        ("name,size\na,1", "no column for par"),
        ("name,par (lakh)\na,1", "its unit"),
        ("name,par,recovry\na,1,0.4", "'recovry' meant as recovery"),
        ("name,par\na,1,000", "row 2: 3 cells under a header of 2"),
        ('name,par\n"a,1\nb,2', "row 2: a quotation mark"),
        ("name,par\na,1\nTotal,5", "row 3: 'Total' may be a name"),
        ("name,par\na,", "row 2, column 'par'.*needed in every row"),
        ("name,par\n", "no rows"),
        ("name,par\n" + "a,1\n" * 101, "limit is 100"),
    ],
)
def test_doubtful_and_bad_layouts(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, [*COLUMNS[:2], Column("recovery", "share", required=False)])


def test_titles_and_totals_do_not_count_towards_the_limit(read):
    assert len(read("Pool\nname,par\n" + "a,1\n" * 100 + "Total,100\n", COLUMNS[:2])) == 100


def test_a_company_called_total(read):
    assert read("name,par\na,1\nTotal,5\nb,2", COLUMNS[:2])["name"] == ["a", "Total", "b"]


def test_a_mapping_chooses_the_column(read):
    table = read("name,par,Amount Held\na,1,2", COLUMNS[:2], columns={"par": "amount held"})
    assert (table["par"][0], table.others) == (2, ("par",))


def test_undeclared_columns(read):
    table = read("Stress list\nspread.volatility (%);pool.age_months\n1,5;12\n", [])
    values = {label: table.read(Column(label))[0] for label in table.others}
    assert values == {"spread.volatility": 0.015, "pool.age_months": 12}


def test_lenient_mode_gives_a_reason_for_each_bad_row(read):
    text = "name,par,coupon\na,1,0.05\nb,lots,0.04\nc,-1,5\nd,1,000,0.03\n"
    table = read(text, COLUMNS[:3], lenient=True)
    np.testing.assert_array_equal(table["par"], [1, np.nan, np.nan, np.nan])
    np.testing.assert_array_equal(table["coupon"], [0.05, 0.04, np.nan, np.nan])
    assert sorted(table.problems) == [1, 2, 3]
    assert table.problems[1] == "par: 'lots' is not a number"
    assert "more than 0; coupon: is 5" in table.problems[2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"colums": {}}, "did you mean 'columns'"),
        ({"columns": "par"}, "columns: got 'par'"),
        ({"columns": {"parr": "par"}}, "did you mean 'par'"),
        ({"columns": {"par": "Size"}}, "no column is headed 'Size'"),
        ({"units": {"coupon": "pc"}}, "allowed: 'fraction', 'percent', 'bp'"),
        ({"units": {"cupon": "bp"}}, "did you mean 'coupon'"),
        ({"dates": "dmy"}, "allowed: 'day-first'"),
        ({"as_of": "today"}, "as_of: got 'today'"),
        ({"sheet": "Pool"}, "only a workbook"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN, **options)


def test_a_csv_needs_no_heavy_import(tmp_path):
    (tmp_path / "t.csv").write_text("name,hazard\na,0.01\n")
    script = (
        "import sys; from sfsim.io.tape import read_tape;"
        "read_tape(sys.argv[1], rate=0, recovery=None);"
        "assert not {'pandas', 'pyarrow', 'python_calamine'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "t.csv"], check=True)


@pytest.mark.skipif(not SHARED.is_dir(), reason="the public files in ../shared/data are absent")
def test_public_files_read_unedited():
    columns = [Column("observation date", "date"), Column("BAA10Y", "rate", blanks=True)]
    percent = TableOptions(units={"BAA10Y": "percent"})
    spreads = read_table(SHARED / "fred_BAA10Y.csv", columns, percent)["BAA10Y"]
    assert spreads[0] == pytest.approx(0.0237) and np.isnan(spreads).any()
    columns = [Column("bank name", "text"), Column("cert"), Column("closing date", "date")]
    banks = read_table(SHARED / "fdic_banklist_2023-05_cp1252.csv", columns)
    assert (banks["bank name"][0], banks["cert"][0]) == ("First Republic Bank", 59017)
    assert banks["closing date"][0] == np.datetime64("2023-05-01")
