"""A base for benchmarks that measure a whole grid in one process, and then report cell by cell."""

import itertools
import traceback
from typing import Any, ClassVar

from pr_numba.errors import UnsupportedError

from .tiers import TIMEOUT

Cells = dict[tuple[Any, ...], dict[str, Any] | str]


class _Table:
    """asv keys `setup_cache` by where it is written, so each subclass has its own, over `fill`."""

    params: ClassVar[list[list[Any]]]
    timeout = TIMEOUT

    def measure(self, *cell: Any) -> dict[str, Any] | None:
        """The cell's values by name, with None for a failure; or None to skip the cell."""
        raise NotImplementedError

    def fill(self) -> Cells:
        cells: Cells = {}
        for cell in itertools.product(*self.params):
            try:
                values = self.measure(*cell)
            except UnsupportedError:
                cells[cell] = {}
            except Exception:  # One method's crash must not cost the others their results.
                cells[cell] = traceback.format_exc()
            else:
                cells[cell] = values or {}
        return cells


def tracked(name: str, unit: str) -> Any:
    """A `track_` method that reports one of a cell's values."""

    def track(self: _Table, cells: Cells, *cell: Any) -> float:
        values = cells[cell]
        if isinstance(values, str):
            raise RuntimeError(values)
        if not values:
            return float("nan")  # asv shows this as n/a.
        if values[name] is None:
            raise RuntimeError("the run missed its target, so it has no figure")
        return float(values[name])

    track.unit = unit  # type: ignore[attr-defined]
    return track
