"""Chooses what the diagram of a model shows: each state, merged states, or a schematic."""

from __future__ import annotations

import networkx as nx

from smod._output.diagram.missions import block_diagram
from smod._output.diagram.parts import Diagram
from smod._output.diagram.schematics import outline, policies
from smod._output.diagram.states import state_diagram
from smod._output.diagram.summary import each_state, summaries
from smod.compiler.driver import Compiler
from smod.compiler.expressions.values import Settings
from smod.compiler.space.exploration import TooManyStatesError
from smod.statelang import limits

# About what a printed page holds.
_MOST_STATES = 12
_MOST_NODES = 16
_MOST_EDGES = 32
_DEEPEST = 9  # moves from the start
_MOST_MERGED_EDGES = 14
_EXPLORED = 500_000  # states, unless the user has given another limit


def diagram_of(compiler: Compiler, settings: Settings) -> Diagram:
    program, values = compiler.program(settings)
    checked = compiler.checked
    if program.mission:
        return block_diagram(checked, program.mission, values)
    if program.components:
        return policies(checked, program)
    if program.wear:
        return outline(checked, "Wear and maintenance")
    if compiler.max_states == limits.STATES:
        compiler = Compiler(checked, _EXPLORED, compiler.progress)
    try:
        process = compiler.process(settings)
    except TooManyStatesError:
        note = f"The model has too many states to explore for a diagram (the limit is {compiler.max_states:,})."
        return outline(checked, "Outline of the model", note)
    if process.space.size <= _MOST_STATES:
        diagram = state_diagram(checked, process, each_state(process.space))
        if len(diagram.nodes) <= _MOST_NODES and len(diagram.edges) <= _MOST_EDGES and _depth(diagram) <= _DEEPEST:
            return diagram
    for groups in summaries(checked, process):
        diagram = state_diagram(checked, process, groups)
        if len(diagram.edges) <= _MOST_MERGED_EDGES:
            break
    return diagram


def _depth(diagram: Diagram) -> int:
    graph: nx.DiGraph[int] = nx.DiGraph([(0, 0), *(edge[:2] for edge in diagram.edges)])
    return max(nx.single_source_shortest_path_length(graph, 0).values())
