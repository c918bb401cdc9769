import csv
import io

import pytest

import smod
from smod._cli.main import run


def test_one_policy_for_each_row(tmp_path, capsys):
    table = tmp_path / "assets.csv"
    table.write_bytes("Parc à presses\n\nAsset;LAM (1/h);comon\nP-1;2e-6;a\n=P2;3,5e-6;b\nP-3;;c\n".encode("cp1252"))
    assert run(["sweep", "proof_test", "--rows", str(table), "--optimize", "--format", "csv"]) == 0
    printed = capsys.readouterr()
    rows = list(csv.DictReader(io.StringIO(printed.out)))
    assert [row["Asset"] for row in rows] == ["P-1", "'=P2", "P-3"]
    for row, lam in zip(rows, (2e-6, 3.5e-6, 2e-6), strict=True):
        assert float(row["T"]) == pytest.approx(smod.load("proof_test", lam=lam).optimize().decisions["T"])
    assert "did you mean 'common'" in printed.err


def test_rows_combine_with_ranges():
    found = smod.load("repairable").sweep({"k": "1..n"}, ["mttf"], rows=[{"site": "a", "n": 1}, {"site": "b", "n": 2}])
    assert [tuple(row.parameters.values()) for row in found.rows] == [("a", 1, 1), ("b", 2, 1), ("b", 2, 2)]
    assert [row.measures["mttf"] for row in found.rows] == pytest.approx([1000, 51500, 500])


@pytest.mark.parametrize(
    ("text", "words"),
    [("lam,mu\n1,2\nabc,3\n", "'abc'"), ("size,weight\n1,2\n", "no column"), ("lam,LAM\n1,2\n", "same parameter")],
)
def test_bad_tables(tmp_path, text, words):
    (tmp_path / "assets.csv").write_text(text)
    with pytest.raises(smod.InputError, match=words):
        smod.load("repairable").sweep(rows=tmp_path / "assets.csv")


def test_the_table_is_not_overwritten(tmp_path, capsys):
    table = tmp_path / "assets.csv"
    table.write_text("lam\n1\n")
    assert run(["sweep", "repairable", "--rows", str(table), "-o", str(table)]) == 2
    assert table.read_text() == "lam\n1\n" and "is an input" in capsys.readouterr().err


def test_a_fleet_at_once_equals_each_asset_alone():
    shapes = [2.5, 0.8, None, "3/2", 7, -1]
    model = smod.load("age_replacement")
    found = model.sweep(rows=[{"tag": str(shape), "beta": shape} for shape in shapes], optimize=True)
    assert [row.parameters["tag"] for row in found.rows] == list(map(str, shapes))
    for row, shape in zip(found.rows[:-1], shapes, strict=False):
        alone = model.set(beta=shape or 2.5).optimize()
        assert row.decisions == pytest.approx(alone.decisions, rel=1e-9)
        assert row.measures["cost_rate"] == pytest.approx(alone.cost_rate, rel=1e-10)
    assert "shape" in found.rows[-1].failure


def test_numbers_that_set_nothing_get_a_warning(tmp_path):
    (tmp_path / "t.csv").write_text("Fleet\nasset,rate,Mu,\nA,0.01,0:30\nB,0.02,\n")
    model = smod.load("repairable")
    result = model.sweep(rows=tmp_path / "t.csv", measures=["mttf"])
    title, hours, empty, ignored = result.warnings
    assert "line 1" in title and "hours" in hours and "'Mu' has no value on line 4" in empty
    assert "'rate' sets nothing" in ignored and "lam" in ignored
    assert result.rows[0].measures["mttf"] == pytest.approx((5e-3 + 0.5) / 6e-6)
    assert model.sweep(rows=[{"asset": "A", "rate": 0.01, "mu": 1}]).warnings == (ignored,)
