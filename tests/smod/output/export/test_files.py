"""The graph formats, the table of states, and the command."""

import csv
import json
import shutil
import subprocess
from pathlib import Path

import networkx as nx
import pytest
import scipy.io

import smod
from smod._cli.main import run

REMARK = r'# "quoted" \N &lt; <b> \ + 3'
COMMENTED = 'up a\ndown b\na -> b rate (2 # "quoted" \\N &lt; <b> \\\n + 3)'
AWKWARD = """ctmc
module m
  status : [-1..0] init 0;
  node : bool;
  [edge] status = 0 -> 2 : (status'=-1);
  [] status < 0 -> 4 : (status'=0);
endmodule
label "down" = status < 0;
label "stage" = status = 0;
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("awkward.sm").write_text(AWKWARD)


def table(name):
    with open(name, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def drawn(model):
    """What Graphviz makes of the export."""
    if not shutil.which("dot"):
        pytest.skip("Graphviz is not installed")
    done = subprocess.run(["dot", "-Tjson"], input=model.export(format="dot").encode(), capture_output=True, check=True)
    assert not done.stderr
    return json.loads(done.stdout)


def words(item):
    return [step["text"] for step in item["_ldraw_"] if step["op"] == "T"]


@pytest.mark.parametrize("name", ["pump", "bearing", "standby", "warm_standby"])
def test_graphml_reads_back_as_the_graph(name):
    model = smod.load(name)
    model.export("m.graphml")
    graph, found = model.graph(), nx.read_graphml("m.graphml", force_multigraph=True)
    assert found.graph["initial"] == graph.graph["initial"]
    assert all(data.pop("shape") for _, data in found.nodes(data=True))
    assert dict(found.nodes(data=True)) == dict(graph.nodes(data=True))
    assert list(found.edges(data=True)) == list(graph.edges(data=True))


def test_graphml_keeps_text():
    found = nx.parse_graphml(smod.loads(COMMENTED).export(format="graphml"))
    assert any(REMARK in text for *_, text in found.edges(data="expression"))


def test_dot_draws_every_node_and_edge():
    model = smod.load("pump")
    picture, graph = drawn(model), model.graph()
    names = [words(node)[0] for node in picture["objects"]]
    assert names == list(graph)
    assert sorted((names[edge["tail"]], names[edge["head"]]) for edge in picture["edges"]) == sorted(graph.edges())


def test_dot_keeps_text():
    labels = [" ".join(words(edge)) for edge in drawn(smod.loads(COMMENTED))["edges"]]
    assert any(REMARK in label for label in labels)
    picture = drawn(smod.loads("param λ = 2\nup usé\ndown graph\nμ: usé -> graph rate λ"))
    assert [words(item) for item in picture["objects"] + picture["edges"]] == [
        ["usé"],
        ["graph"],
        ["μ:", "rate λ", "= 2"],
    ]


def test_matrix_and_table():
    model = "up new, usé\ndown broken\nnew -> usé rate 1\nusé -> broken rate 2\n"
    model += "corrective { duration exponential(rate = 4) }"
    assert smod.loads(model).export("m.mtx") is None
    assert scipy.io.mmread("m.mtx").toarray().tolist() == [[-1, 1, 0], [0, -2, 2], [4, 0, -4]]
    assert [
        (row["state"], row["status"], row["work"], row["initial_probability"]) for row in table("m.states.csv")
    ] == [
        ("new", "up", "", "1.0"),
        ("usé", "up", "", "0.0"),
        ("broken", "maintenance", "corrective", "0.0"),
    ]


def test_the_header_has_no_name_twice():
    smod.load("awkward.sm").export("m.mtx")
    first, second = table("m.states.csv")
    assert (first["status_"], second["status_"], second["status"], second["node"]) == ("0", "-1", "down", "false")
    assert (first["stage"], first["stage_"], second["stage_"]) == ("", "1.0", "0.0")


def test_a_file_name_stays_in_its_comment():
    Path("λ ‘x’ endmodule.sm").write_text(AWKWARD)
    smod.load("λ ‘x’ endmodule.sm").export("m.sm")
    assert Path("m.sm").read_bytes().isascii()
    assert smod.load("m.sm").solve().availability == pytest.approx(2 / 3)


@pytest.mark.parametrize(
    ("name", "sign"), [("m.sm", "ctmc"), ("m.PRISM", "ctmc"), ("m.mtx", "%%MatrixMarket"), ("m.gv", "digraph")]
)
def test_the_ending_tells_the_format(name, sign, capsys):
    assert run(["export", "repairable", "-o", name]) == 0
    assert sign in Path(name).read_text()
    assert capsys.readouterr() == ("", "")


def test_set_and_down(capsys):
    Path("open.prism").write_text(AWKWARD.replace("-> 4", "-> mu") + "const double mu;")
    assert run(["export", "open.prism", "--format", "prism", "--set", "mu=6", "--down", "status=0"]) == 0
    Path("m.sm").write_text(capsys.readouterr().out)
    assert smod.load("m.sm").solve().availability == pytest.approx(1 / 4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("pump", "no format is given"),
        ("pump -o m.txt", "does not tell the format"),
        ("repairable --format mtx", "two files"),
        ("awkward.sm -o awkward.sm", "which is an input"),
        ("pump -o none/m.dot", "does not exist"),
        ("repairable --set n=3000 -o m.dot", "2,000"),
        ("repairable --max-states 2 -o m.mtx", "limit of 2 states"),
    ],
)
def test_refusals(arguments, message, capsys):
    assert run(["export", *arguments.split()]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["awkward.sm"]


def test_an_unknown_format():
    with pytest.raises(smod.InputError, match="no format 'dott'"):
        smod.load("pump").export(format="dott")
