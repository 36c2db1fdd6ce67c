"""The report's tables, as rows of text with the header first."""

from ..helpers.tiers import CROSSING_D, CROSSING_RATIO, MAIN_METHODS, PEERS
from .saved import PER_ITERATION, PREPARED, RAW, Saved, Value

Rows = list[list[str]]


def _shown(
    values: dict[tuple[object, ...], Value | None], cell: tuple[object, ...], unit: float = 1e3
) -> str:
    if cell not in values:
        return ""
    value = values[cell]
    return "failed" if value is None else f"{float(f'{unit * value.median:.3g}'):g}"


def peers(saved: Saved) -> Rows:
    times = saved.values("peers.Peers.track_time")
    rows = [["problem", "quickest peer", "times as fast", "auto, ms", *PEERS]]
    for (case,), cost in saved.values("peers.Peers.track_cost_against_quickest_peer").items():
        timed = {peer: time.median for peer in PEERS if (time := times.get((case, peer)))}
        lead = "failed"
        if cost:
            low, high = 1 / cost.high_quartile, 1 / cost.low_quartile
            lead = f"{1 / cost.median:.1f} ({low:.1f}-{high:.1f})"
        each = [_shown(times, (case, solver)) for solver in ("auto", *PEERS)]
        rows.append([case, min(timed, key=timed.__getitem__, default=""), lead, *each])
    return rows


def methods(saved: Saved) -> Rows:
    """At the largest d that was measured."""
    names = (PER_ITERATION, "scaling.RawCounts.track_iterations", RAW, PREPARED)
    each, iterations, raw, prepared = map(saved.values, names)
    d = max((cell[3] for cell in raw if cell[2] == CROSSING_RATIO), default=CROSSING_D)
    rows = [
        [f"{CROSSING_RATIO * d}x{d}", "an iteration, ms", "iterations", "raw, ms", "prepared, ms"]
    ]
    for field in ("real", "complex"):
        for method in MAIN_METHODS:
            if (cell := (method, field, CROSSING_RATIO, d)) in raw:
                figures = [_shown(each, cell), _shown(iterations, cell, 1)]
                rows.append(
                    [f"{field}, {method}", *figures, _shown(raw, cell), _shown(prepared, cell)]
                )
    return rows


def step(saved: Saved) -> Rows:
    times = saved.values("step.Step.time_step")
    numpy, reads = (
        saved.values(f"step.StepCost.track_cost_in_{u}") for u in ("numpy_steps", "reads")
    )
    rows = [["matrix", "step, ms", "times as fast as NumPy", "cost, in reads"]]
    for cell in times:
        lead, cost = numpy.get(cell), reads.get(cell)
        ratios = [f"{1 / lead.median:.1f}" if lead else "", f"{cost.median:.1f}" if cost else ""]
        rows.append([", ".join(cell), _shown(times, cell), *ratios])
    return rows


def machine(saved: Saved) -> Rows:
    facts = saved.run.params
    memory = str(facts.get("ram", ""))
    if memory.isdigit():  # asv gives kibibytes or bytes, by system.
        memory = f"{int(memory) / (2**30 if int(memory) > 2**30 else 2**20):.0f} GiB"
    names = {"processor": "cpu", "cores": "num_cpu", "system": "os", "Python": "python"}
    return [
        ["commit", saved.run.commit_hash[:10]],
        ["tier", saved.tier],
        *([name, str(facts.get(key, ""))] for name, key in names.items()),
        ["memory", memory],
    ]


def as_markdown(rows: Rows) -> str:
    rule = ["---", *(len(rows[0]) - 1) * ["---:"]]
    return "\n".join(f"| {' | '.join(row)} |" for row in (rows[0], rule, *rows[1:]))
