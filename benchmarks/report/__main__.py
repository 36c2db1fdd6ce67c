"""Write one page that opens offline, from asv's saved results: `python -m benchmarks.report`."""

import argparse
import base64
import io
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from . import figures, tables
from .saved import Saved

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem;
       color: #1a1a1a; background: #fff }
img { width: 100% } div { overflow-x: auto } h2 { margin-top: 2.5rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap }
th, td { padding: .25rem .7rem; border-bottom: 1px solid #ddd; text-align: right }
th:first-child, td:first-child { text-align: left }
"""


def _table(rows: tables.Rows, header: str = "th") -> str:
    lines = (
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        for row, tag in zip(rows, [header, *(len(rows) - 1) * ["td"]], strict=True)
    )
    return f"<div><table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table></div>"


def _image(figure: Figure, description: str) -> str:
    figure.savefig(drawing := io.BytesIO(), format="svg")
    encoded = base64.b64encode(drawing.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/svg+xml;base64,{encoded}">'


def page(saved: Saved) -> str:
    sections = [
        (
            "Against the peers",
            "A plain <code>pr.solve</code> with set-up on the clock, in turns with each peer at "
            "its best settings. The lead is a median, with its quartiles; under 1 is a loss. Noisy "
            "signals are timed to equal error, and the rest to 1e-9.",
            _table(tables.peers(saved)),
        ),
        (
            "BWGD-DS against its baselines",
            "Every method stops at its first iterate with a true error under 1e-9. From raw data, "
            "a baseline also pays for the check of A's rank, which it has no need of.",
            _table(tables.methods(saved)),
        ),
        (
            "Scaling",
            "Medians and quartiles over seeds and rounds. A slope is the fitted exponent. Where a "
            "method solved no seed, it has no point.",
            "".join(_image(figures.scaling(saved, size), f"Times against {size}") for size in "dn"),
        ),
        (
            "Success",
            "Gaussian problems solved to 1e-9 within 3000 iterations, from each default start.",
            _image(figures.success(saved), "Success against n / d"),
        ),
        (
            "The step against one read",
            "One read of the matrix is the physical limit, once it no longer fits in cache.",
            _table(tables.step(saved)),
        ),
        ("The machine", "Trust ratios before times.", _table(tables.machine(saved), "td")),
    ]
    body = "\n".join(f"<h2>{title}</h2><p>{words}</p>{shown}" for title, words, shown in sections)
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><title>pr-numba benchmarks</title>'
        f'<meta name="viewport" content="width=device-width"><style>{_STYLE}</style>'
        f"<h1>pr-numba benchmarks</h1>\n{body}</html>\n"
    )


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.report", description=__doc__)
    parser.add_argument("--results", type=Path, default=Path(".asv/results"), metavar="FOLDER")
    parser.add_argument("-o", "--output", type=Path, default=Path(".asv/report.html"))
    parser.add_argument("--figures", type=Path, metavar="FOLDER", help="for the README's images")
    given = parser.parse_args()
    saved = Saved(given.results)
    given.output.write_text(page(saved), encoding="utf-8")
    if given.figures:
        figures.scaling(saved, "d").savefig(given.figures / "scaling.png", dpi=90)
        figures.success(saved).savefig(given.figures / "success_against_ratio.png", dpi=90)
    for table in (tables.step, tables.methods, tables.peers):
        print(tables.as_markdown(table(saved)), end="\n\n")
    print(f"The report is {given.output.resolve().as_uri()}")


if __name__ == "__main__":
    main()
