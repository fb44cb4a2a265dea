"""A run's provenance, drawn by Graphviz."""

from typing import Any

import graphviz
from aiida import orm

from ..common.wording import one_line
from ..queries import provenance

_COLOURS = {"finished": "#dcebfa", "failed": "#f9d7d3", "excepted": "#f9d7d3", "data": "#dff3dc"}


def provenance_svg(run: orm.ProcessNode) -> bytes | None:
    """Calculations are boxes; of the data between them only structures and our own nodes show.

    None where the program `dot` is not installed.
    """
    font = {"fontname": "Helvetica", "fontsize": "10"}
    graph = graphviz.Digraph(strict=True, node_attr=font, edge_attr={"color": "grey40"})
    graph.attr(ranksep="0.3", nodesep="0.2", bgcolor="transparent")
    for process in provenance.calculations_of(run):
        outcome = provenance.step_outcome(process)
        lines = provenance.step_name(process), f"{process.process_label} {process.pk}", outcome
        _add(graph, process, lines, "box", outcome.split()[0])
        for data in provenance.inputs(process).values():
            if _is_shown(data):
                _add_data(graph, data)
            if source := data if _is_shown(data) else provenance.creator(data):
                graph.edge(str(source.pk), str(process.pk))
        for data in filter(_is_shown, provenance.outputs(process).values()):
            _add_data(graph, data)
            graph.edge(str(process.pk), str(data.pk))
    try:
        return graph.pipe(format="svg") if graph.body[1:] else None
    except graphviz.ExecutableNotFound:
        return None


def _is_shown(data: orm.Node) -> bool:
    return isinstance(data, orm.StructureData) or data.node_type.startswith("data.swe.")


def _add_data(graph: graphviz.Digraph, data: Any) -> None:
    lines = f"{type(data).__name__} {data.pk}", *data.get_description().split(", ", 2)
    _add(graph, data, lines, "note", "data")


def _add(graph: Any, node: orm.Node, lines: tuple[str, ...], shape: str, kind: str) -> None:
    label = graphviz.nohtml(r"\n".join(graphviz.escape(one_line(line)) for line in lines))
    colour = _COLOURS.get(kind, "#fdf0c8")
    graph.node(str(node.pk), label, shape=shape, style="filled", fillcolor=colour, color="grey50")
