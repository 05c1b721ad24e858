"""Puts the one page together from the files in static/."""

import base64
import hashlib
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from string import Template

from r2service._errors import Error

# In the order that they are joined. Browsers do not load modules from a file, so these share one scope.
_SCRIPTS = (
    "dom",
    "format",
    "scale",
    "address",
    "selection",
    "plots",
    "scatter",
    "parallel",
    "limits",
    "table",
    "design",
    "runs",
    "yields",
    "curves",
    "study",
    "details",
    "sources",
    "small-plot",
    "profiler",
    "insight",
    "explorer",
    "history",
    "convergence",
    "progress",
    "sessions",
    "live",
    "main",
)
_STYLES = ("base", "overview", "explorer", "details", "insight")


def _static(name: str) -> str:
    return (files("r2service._web") / "static" / name).read_text(encoding="utf-8")


def plotly_script() -> Path:
    """Find the plotly.js that the plotly package ships, without importing its Python."""
    package = find_spec("plotly")
    for folder in (package and package.submodule_search_locations) or ():
        if (path := Path(folder, "package_data", "plotly.min.js")).is_file():
            return path
    raise Error("the page needs the plotly package: pip install plotly")


def _policy_hash(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


def page(data: str | None = None) -> str:
    """Return the live page or, given a report's data as JSON, a page that needs nothing else.

    Its content security policy lets only our own scripts run, and lets nothing leave for another host.
    """
    script = '"use strict";\n' + "\n".join(_static(f"{name}.js") for name in _SCRIPTS)
    if data is None:
        sources = f"script-src {_policy_hash(script)} 'self'; connect-src 'self'"
        library = '<script id="plotly" src="plotly.js" async></script>'
    else:
        plotly = plotly_script().read_text(encoding="utf-8").replace("</script", "<\\/script")
        sources = f"script-src {_policy_hash(script)} {_policy_hash(plotly)}"
        library = f'<script id="report" type="application/json">{data}</script>\n<script>{plotly}</script>'
    return Template(_static("page.html")).substitute(
        policy=f"default-src 'none'; {sources}; style-src 'unsafe-inline'; img-src data: blob:; "
        "base-uri 'none'; form-action 'none'",
        style="\n".join(_static(f"{name}.css") for name in _STYLES),
        library=library,
        script=script,
    )
