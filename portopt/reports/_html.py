"""A report as one offline page, and a summary as notebook HTML."""

import base64
import json
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup

from portopt.reports._document import Body, Chart, Control, Figure, Section, Summary, Switch
from portopt.reports._format import clean
from portopt.results import Context


@cache
def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("portopt.reports", "_assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else clean(value),
    )


def _packaged(package: str, path: str) -> Markup:
    return Markup(files(package).joinpath(path).read_text(encoding="utf-8"))


def render_snippet(summary: Summary, context: Context) -> str:
    style = _packaged("portopt.reports", "_assets/snippet.css")
    template = _environment().get_template("snippet.html")
    return template.render(summary=summary, context=context, style=style)


def render_page(summary: Summary, body: Body, context: Context) -> str:
    def key(by: tuple[str, ...], values: tuple[Any, ...]) -> str:
        pairs = zip(by, values, strict=True)
        return "-".join(str(positions[name][value]) for name, value in pairs)

    positions = {
        name: {value: at for at, value in enumerate(control.options)}
        for name, control in body.controls.items()
    }
    pool = _Pool()
    sections = [section for section in body.sections if section.blocks]
    # In the order of the page, which is how the script pairs them with their elements.
    charts = [
        {key(block.by, values): pool.pack(figure) for values, figure in block.figures.items()}
        for section in sections
        for block in section.blocks
        if isinstance(block, Chart)
    ]
    choices = {
        name: {
            "at": positions[name][control.default],
            "labels": [*map(clean, control.options.values())],
        }
        for name, control in body.controls.items()
    }
    data = {"pool": pool.items, "charts": charts, "choices": choices}
    template = _environment().get_template("page.html")
    return template.render(
        summary=summary,
        sections=[(section, _controls_of(section, body.controls)) for section in sections],
        context=context,
        key=key,
        # Without "<", no text can close the script element or open a comment in it.
        data=Markup(
            json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
        ),
        style=_packaged("portopt.reports", "_assets/page.css"),
        script=_packaged("portopt.reports", "_assets/page.js"),
        plotly=_packaged("plotly", "package_data/plotly.min.js") if charts else "",
    )


def _controls_of(section: Section, controls: Mapping[str, Control]) -> dict[str, Control]:
    used = {name for x in section.blocks if isinstance(x, Chart | Switch) for name in x.by}
    return {name: x for name, x in controls.items() if name in used and len(x.options) > 1}


class _Pool:
    """Holds each array and layout once, however many figures use it."""

    def __init__(self) -> None:
        self.items: list[Any] = []
        self._positions: dict[Any, int] = {}

    def pack(self, figure: Figure) -> Figure:
        traces = [
            {name: self._array(x) if isinstance(x, np.ndarray) else x for name, x in trace.items()}
            for trace in figure["data"]
        ]
        layout = figure["layout"]
        return {"data": traces, "layout": self._share(json.dumps(layout), layout)}

    def _array(self, values: np.ndarray) -> dict[str, int]:
        if values.dtype.kind == "O":
            return self._share(tuple(values), values.tolist())
        if values.dtype.kind == "M":
            kind, numbers = "days", values.astype("datetime64[D]").astype("<f4")
        else:
            kind, numbers = "floats", values.astype("<f4")
        # Seven digits are more than a chart shows, and exact for days and row numbers.
        text = base64.b64encode(numbers.tobytes()).decode()
        return self._share((kind, text), {kind: text})

    def _share(self, identity: Any, item: Any) -> dict[str, int]:
        if identity not in self._positions:
            self._positions[identity] = len(self.items)
            self.items.append(item)
        return {"pooled": self._positions[identity]}
