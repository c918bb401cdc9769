"""Tables as people save them."""

import datetime
import zipfile

import openpyxl
import pytest

from smod import InputError
from smod._input.tables import limits
from smod._input.tables.numbers import read_number
from smod._input.tables.reader import read_table


@pytest.fixture
def read(tmp_path):
    def call(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return call


def values(sheet, name):
    return [number and number.value for number in sheet.numbers(sheet.column(name))]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for line, row in enumerate(rows, 1):
            for column, content in enumerate(row, 1):
                value, number_format = content if isinstance(content, tuple) else (content, None)
                cell = sheet.cell(line, column, value)
                cell.number_format = number_format or cell.number_format
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("text", "value", "rounding"),
    [
        ("0.9940", 0.994, 5e-5),
        ("0,994", 0.994, 5e-4),
        ("99.40 %", 0.994, 5e-5),
        ("1.2e-3", 0.0012, 5e-5),
        ("1,234E+03", 1234, 0.5),
        ("1.2×10⁻³", 0.0012, 5e-5),
        ("1 740,0", 1740, 0.05),
        ("1.234.567", 1234567, 0.5),
        ("1,23,456.5", 123456.5, 0.05),
        ("1'234.50", 1234.5, 0.005),
        ("0.999 412", 0.999412, 5e-7),
        ("-.5", -0.5, 0.05),
        ("１２", 12, 0.5),
        ("∞", float("inf"), 0),
    ],
)
def test_a_number_keeps_its_precision(text, value, rounding):
    number = read_number(text, None)
    assert (number.value, number.rounding) == (value, rounding)


@pytest.mark.parametrize("text", ["", "%", "1,2,3", "10.05.2002", "12 34", "about 3", "1e999", "1_000", "9" * 400])
def test_what_is_no_number(text):
    assert read_number(text, ".") is None


@pytest.mark.parametrize(
    "content",
    [
        "n,time\n1,1740.5\n2,985\n",
        "n\ttime\r\n1\t1740.5\r\n2\t985".encode("utf-16"),
        "Arrêts, 2002;;\r\n;;\r\nN°;Time (h);\r\n1;1\xa0740,5;\r\n;;\r\n2;985;\r\n".encode("cp1252"),
        '\ufeffn, TIME \n1, "1,740.5" \n\n2, 985\n',
        "sep=;\nn;time\n1;1.740,5\n2;985\n",
        "Exported,2024-01-01\nRows,2\nn,time\n-,[h]\n1,1740.5\n2,985\nSource: a log\n",
        "n,time\n1,1740.5\n2,985\nTotal,2725.5\n",
        "Log, plant A\nunit;date;time\nA;10/05/2002;1740,5\nB;11/05/2002;985,0\n",
        "n,\ttime\n1,\t1740.5\n2,\t985\n",
        "A log\ntime\n1740,5\n985\n",
        "time\n1740,5\n985,0\n",
        "```\n| n | time |\n|---|---:|\n| 1 | 1740.5 |\n| 2 | 985 |\n```\n",
        'note,time\n"a; b,\nc",1740.5\nnote,time\nd; e,985\n',
    ],
)
def test_the_same_table_however_it_is_saved(read, content):
    assert values(read(content), "time") == [1740.5, 985]


@pytest.mark.parametrize(
    ("content", "decimal", "expected"),
    [
        ("a,x\n1,1.234\n", None, 1.234),
        ("a;x\n0,5;1.234\n", None, 1234),
        ("a;x\n0,5;1,234\n", None, 1.234),
        ('a,x\n0.5,"1,234"\n', None, 1234),
        ("a;x\n1;1,234\n", "comma", 1.234),
        ("a;x\n1;1,234\n", "point", 1234),
        ("a,x (%)\n1,99.4\n", None, 0.994),
        ("a,x\n,%\n1,99.4\n", None, 0.994),
    ],
)
def test_the_rest_of_the_table_says_how_to_read_a_number(read, content, decimal, expected):
    assert values(read(content, decimal=decimal), "x") == [expected]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a;x\n1;1,234\n", r"(?s)csv:2:3: .*'1,234' is ambiguous.*--decimal"),
        ("x\n985\n1.740\n", "ambiguous"),
        ("a,x\n1,0,5\n", "more cells than the header"),
        ("a,x\n1,2\n\n2,#DIV/0!\n", "csv:4:3: .*is not a number"),
        ("a,x\n1,oops\n2,3\n", "csv:2:3: .*is not a number"),
        ('a,x\n1,"2\n3,4\n', "line 2 .* quote"),
        ("x,x\n1,2\n", "more than one column"),
        ("a,b\n1,2\n", "no column 'x'"),
        ("1,2\n3,4\n", "no header"),
        ("a,x\n", "no rows"),
        ("\n", "is empty"),
        (b"PK\x03\x04junk", "damaged"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
        ("x," * 3000 + "\n" + "1," * 3000, "limit of 2,000 columns"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_refusal_names_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        values(read(content), "x")


def test_a_workbook_shows_the_digits_of_its_formats(tmp_path):
    cells = [(0.994036, "0.0000"), (0.994, "0.00%"), (0.00123, "0.0E+00"), (1234.5, '#,##0 "h."'), 1.234, "0,50"]
    rows = [["A title"], [], ["date", "x"], *([datetime.date(2002, 5, 10), cell] for cell in cells)]
    sheet = read_table(workbook(tmp_path / "book.xlsx", data=rows))
    assert [row[1] for row in sheet.rows] == ["0.9940", "99.40%", "1.2e-03", "1235", "1.234", "0,50"]
    assert [number.rounding for number in sheet.numbers(1)] == [5e-5, 5e-5, 5e-5, 0.5, 5e-4, 5e-3]
    assert values(sheet, "x") == [0.994036, 0.994, 0.00123, 1234.5, 1.234, 0.5]
    assert (sheet.rows[0][0], sheet.lines[0]) == ("2002-05-10", 4)


def test_the_choice_of_a_sheet(tmp_path):
    path = workbook(tmp_path / "book.xlsx", first=[["y"], [1]], second=[["x"], [2]])
    assert values(read_table(path, is_known="x".__eq__), "x") == [2]
    assert values(read_table(path, sheet="FIRST"), "y") == [1]
    with pytest.raises(InputError, match="several sheets"):
        read_table(path)


def test_a_formula_without_a_value_is_not_an_empty_cell(tmp_path):
    with pytest.raises(InputError, match=r"B2 .* never been computed"):
        read_table(workbook(tmp_path / "book.xlsx", data=[["a", "x"], [1, "=A2*2"]]))


def test_a_workbook_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1000)
    with zipfile.ZipFile(tmp_path / "book.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 2000)
    with pytest.raises(InputError, match="unpacks to more"):
        read_table(tmp_path / "book.xlsx")
