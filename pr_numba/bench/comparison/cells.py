"""A point of a comparison's grid."""

from typing import Any

CELL = ("field", "matrix", "snr_db", "d", "n", "sparsity")


def describe_cell(row: dict[str, Any], without: tuple[str, ...] = ()) -> str:
    noise = "no noise" if row["snr_db"] is None else f"{row['snr_db']:g} dB"
    words = {**row, "snr_db": noise, "d": f"d = {row['d']}", "n": f"n = {row['n']}"}
    hidden = (*without, "snr_db") if row["matrix"] == "measured" else without
    words["sparsity"] = f"{row.get('sparsity')} non-zeros"
    hidden += () if row.get("sparsity") else ("sparsity",)
    return ", ".join(words[key] for key in CELL if key not in hidden)
