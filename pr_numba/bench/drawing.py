"""What all figures share: Matplotlib with no window, and one look for each method."""

import zlib
from pathlib import Path
from typing import Any

from pr_numba.errors import require_extra
from pr_numba.files.atomic import replacing

# Colours by Okabe and Ito and by Paul Tol, chosen for the colour-blind. So many cannot all be told
# apart by anyone, so each method has its own marker and dashes too.
_LOOKS = {
    "auto": ("#000000", "o", "-"),
    "bwgd-ds": ("#0072B2", "s", "-"),
    "bwgd-ds-loss": ("#E69F00", "^", "--"),
    "bwgd": ("#CC79A7", "D", "-."),
    "bwgd-ds-oracle": ("#88CCEE", "<", ":"),
    "vamp": ("#882255", "*", "-"),
    "wf": ("#D55E00", "v", "--"),
    "amplitude-gd": ("#56B4E9", "P", "-."),
    "gauss-newton": ("#009E73", "X", ":"),
    "scipy-lbfgs": ("#999999", "p", "--"),
    "solvephase": ("#332288", "h", "--"),
    "numpy-lbfgs": ("#7F3C8D", (5, 2, 0), "-."),
    "rwf": ("#E73F74", (6, 1, 0), "-"),
    "twf": ("#CC6677", ">", ":"),
    "taf": ("#999933", "d", "-."),
    "raf": ("#117733", "8", "--"),
    "perturbed-af": ("#AA4499", "+", ":"),
    "accelerated-gd": ("#DDCC77", "x", "-"),
    "gerchberg-saxton": ("#44AA99", "1", "--"),
    "fienup": ("#661100", "2", "-."),
    "kaczmarz": ("#6699CC", "3", ":"),
    "phasemax": ("#EE8866", "4", "-"),
    "phaselift": ("#555555", "H", "-."),
    "copram": ("#994F00", (4, 1, 0), ":"),
    "sparta": ("#006CD1", (3, 2, 0), "-."),
    "sketchy-cgm": ("#AAAA00", "|", "--"),
}
_SPARE_COLOURS = ("#EE3377", "#33BBEE", "#EE7733", "#004488", "#997700", "#994455", "#225555")


def look(method: str) -> dict[str, Any]:
    """The keywords of `plot`. Another method's follow from its name, so they never change."""
    code = zlib.crc32(method.encode(errors="replace"))
    spare = _SPARE_COLOURS[code % 7], (3 + code // 7 % 4, 1, 0), (0, (5, 1, 1, 1, 1, 1))
    colour, marker, dashes = _LOOKS.get(method, spare)
    return {"color": colour, "marker": marker, "linestyle": dashes, "markersize": 5}


def require_matplotlib() -> Any:
    return require_extra("matplotlib.figure", "plot", "drawing figures")


def new_figure(rows: int = 1, columns: int = 1, height: float = 3.6, **shared: Any) -> Any:
    """A figure and its axes as a flat list."""
    size = (max(4.6 * columns, 6.0) + 1.4, height * rows + 0.3)
    figure = require_matplotlib().Figure(figsize=size, layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for axes in panels:
        axes.grid(alpha=0.25)
    return figure, panels


def add_legend(figure: Any, methods: list[str]) -> None:
    from matplotlib.lines import Line2D

    handles = [Line2D([], [], **look(method)) for method in methods]
    legend = figure.legend(handles, len(methods) * ["."], loc="outside right upper", handlelength=3)
    for text, method in zip(legend.get_texts(), methods, strict=True):
        text.set(text=method, parse_math=False)  # A user's $ and leading _ are only text.


def save_figure(figure: Any, path: Path) -> None:
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=110)
