"""Tables as people save them."""

import datetime
import re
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
        ("0:45", 0.75, 1 / 120),
        ("27:00", 27, 1 / 120),
        ("1:07:30", 1.125, 1 / 7200),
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
        ("a,x\n1,2\n\n2,#DIV/0!\n", "csv:4:3: .*a spreadsheet's error"),
        ("a,x\nA,#REF!\nB,2\n", "csv:2:3: .*a spreadsheet's error"),
        ("a,x\nA,1\nB,#N/A\n", "csv:3:3: .*a spreadsheet's error"),
        ("x,a\n1,A\n####,B\n", "(?s)csv:3:1: .*widen"),
        ("x,a\n1,A\n2,B\n#REF!,\n", "csv:4:1: "),
        ("x,a\n1,A\n2,B\napprox 150,\n", "csv:4:1: "),
        ("a,x,s\nA,approx 150,failed\nB,2,failed\n", "csv:2:3: .*'approx 150'"),
        ("a,x\nA,unknown\nB,2\n", "csv:2:3: .*'unknown'"),
        ("x\n15O\n2\n", "csv:2:1: .*'15O'"),
        ("x\n1:20\n1:75\n", "csv:3:1: "),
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


def rewritten(path, *replacements):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            for old, new in replacements:
                content = re.sub(old, new, content)
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize("saved", [b"<v/>", b"", b"<v>0</v>"])
def test_a_formula_that_was_never_computed_is_refused_where_it_is_used(tmp_path, saved):
    path = workbook(tmp_path / "book.xlsx", data=[["a", "x"], [1, "=A2*2"], ["Total", "=SUM(B2:B2)"]])
    sheet = read_table(rewritten(path, (rb"<v ?/>|<v></v>", saved)))
    assert values(sheet, "a") == [1]
    with pytest.raises(InputError, match=r"B2 .* never been computed"):
        values(sheet, "x")


def test_a_formula_may_be_computed_as_zero(tmp_path):
    path = workbook(tmp_path / "book.xlsx", data=[["a", "x"], [1, "=A2-1"]])
    rewritten(path, (rb"<v ?/>|<v></v>", b"<v>0</v>"), (b'fullCalcOnLoad="1"', b""))
    assert values(read_table(path), "x") == [0]


def test_time_cells_are_hours(tmp_path):
    cells = [(0.75, "h:mm"), (27, "[h]:mm"), (27.5, "h:mm"), (1000.125, "[h]:mm:ss"), (24, "hh:mm:ss"), (0, "h:mm")]
    sheet = read_table(workbook(tmp_path / "book.xlsx", data=[["x"], *([(hours / 24, code)] for hours, code in cells)]))
    assert values(sheet, "x") == [hours for hours, _ in cells]
    assert sheet.holds_durations(0)


def test_merged_cells_hidden_rows_and_other_sheets(tmp_path):
    rows = [["Plant"], ["site", "n", "x"], ["north", 5, 1], [None, None, 2], ["south", 6], ["Source: a log"]]
    book = openpyxl.load_workbook(path := workbook(tmp_path / "book.xlsx", data=rows, old=[["x"], [9]]))
    for block in ("A1:C1", "A3:A4", "B3:B4", "B5:C5", "A6:C6"):
        book["data"].merge_cells(block)
    book["data"].row_dimensions[4].hidden, book["old"].sheet_state = True, "hidden"
    book.save(path)
    sheet = read_table(path)
    assert sheet.rows == [["north", "5", "1"], ["north", "5", "2"], ["south", "6", "6"]]
    assert sheet.reading == ["sheet 'data', not 'old' (hidden)", "skipped a title on line 1, a footnote on line 6"]
    assert re.search(r"not 'old'.*line 6.*merged.*lines 3-5.*hidden.*line 4", " ".join(sheet.notes))


def test_every_skipped_row_is_named(read):
    sheet = read("Log\nPlant 2\na,x\n,h\nA,1\n# checked\nA Total,1\na,x\nB,2\nTotal,3\nMean,1.5\nNotes:\nB is new\n")
    assert (values(sheet, "x"), sheet.header) == ([1, 2], ["a", "x (h)"])
    assert sheet.reading == [
        "skipped titles on lines 1-2, units on line 4, a comment on line 6, totals on lines 7, 10-11, "
        "a repeated header on line 8, footnotes on lines 12-13"
    ]
    assert (len(sheet.notes), len(sheet.remarks)) == (3, 3)


@pytest.mark.parametrize(
    ("last", "is_data"),
    [
        ("pump7,", True),
        ("spare pump 7", True),
        ("average,4", True),
        ("Total loss,4", True),
        (",4", True),
        (",7", False),
        ("* estimated,", False),
        ("All figures are from the plant,", False),
    ],
)
def test_a_last_row_in_doubt_is_data(read, last, is_data):
    assert len(read(f"a,x\ngood,1\naverage,2\npoor,4\n{last}\n").rows) == 3 + is_data


def test_a_subtotal_is_told_from_total_damage_by_its_sum(read):
    sheet = read("site,damage,x\nN,partial,1\nN,total,4\nS,partial,2\nS,partial,3\nS,Subtotal,5\nW,total,7\n")
    assert values(sheet, "x") == [1, 4, 2, 3, 7]
    assert re.search(r"line 6 .* a total.*read as data \(lines 3, 7\)", " ".join(sheet.notes))


@pytest.mark.parametrize("unit", ["h", "1/h", "per hour", "€/h", "mm/yr", "[furlongs]", "kWh", "h^-1"])
def test_a_row_of_units(read, unit):
    sheet = read(f"a,x\nname,{unit}\nA,1\n")
    assert (values(sheet, "x"), sheet.header[1]) == ([1], f"x ({unit.strip('[]')})")


def test_a_workbook_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1000)
    with zipfile.ZipFile(tmp_path / "book.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 2000)
    with pytest.raises(InputError, match="unpacks to more"):
        read_table(tmp_path / "book.xlsx")
