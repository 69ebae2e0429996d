"""What a browser is sent. Plotly's script is the one that its Python package ships."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

STATIC = Path(__file__).with_name("static")
CONTENT_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}


def plotly_script() -> Path:
    # Importing the package would take longer than most commands do.
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("the charts need the plotly package", name="plotly")
    return Path(package.origin).parent / "package_data" / "plotly.min.js"


@cache
def page_files() -> dict[str, Path]:
    """By path in a URL. Nothing else is ever read, whatever is asked for."""
    own = (file for file in STATIC.rglob("*") if file.suffix in CONTENT_TYPES)
    files = {f"/{file.relative_to(STATIC).as_posix()}": file for file in own}
    return files | {"/": STATIC / "index.html", "/plotly.min.js": plotly_script()}
