"""Benchmarks that fill a whole grid in one process, and then report it cell by cell."""

import itertools
import traceback
from typing import Any, ClassVar

from .tiers import TIMEOUT

Values = dict[str, Any]
Cells = dict[tuple[Any, ...], Values | str]


class Table:
    """asv keys `setup_cache` by where it is written, so each subclass has its own, over `fill`."""

    params: ClassVar[list[list[Any]]]
    timeout = TIMEOUT

    def measure(self, *cell: Any) -> Values:
        """The cell's numbers or lists of samples, by name. NotImplementedError skips the cell."""
        raise NotImplementedError

    def fill(self) -> Cells:
        cells: Cells = {}
        for cell in itertools.product(*self.params):
            try:
                cells[cell] = self.measure(*cell)
            except NotImplementedError:
                cells[cell] = {}
            except Exception:  # One method's crash must not cost the others their results.
                cells[cell] = traceback.format_exc()
        return cells


def look_up(cells: Cells, cell: tuple[Any, ...], name: str) -> Any:
    """None for a value that was skipped. One with no samples missed its target, and fails."""
    values = cells[cell]
    if isinstance(values, str):
        raise RuntimeError(values)
    if isinstance(values.get(name), list) and not values[name]:
        raise RuntimeError("the run missed its target, so it has no figure")
    return values.get(name)


def for_asv(value: Any) -> Any:
    """Only samples get asv's statistics, without which noise reads as a change."""
    if isinstance(value, list):
        return {"samples": [float(sample) for sample in value], "number": 1}
    return float("nan" if value is None else value)


def tracked(name: str, unit: str) -> Any:
    """A `track_` method for one of a cell's values. asv takes any rise for a regression."""

    def track(self: Table, cells: Cells, *cell: Any) -> Any:
        return for_asv(look_up(cells, cell, name))

    track.unit = unit  # type: ignore[attr-defined]
    return track
