"""The asv suite and its report."""

import ast
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from asv.results import Results
from asv.runner import BenchmarkResult

import pr_numba as pr
from benchmarks.helpers import race
from benchmarks.report import tables
from benchmarks.report.__main__ import page
from benchmarks.report.saved import RAW, Saved

ROOT = Path(__file__).parents[2]


def printed(program, **environment):
    command = [sys.executable, "-c", program]
    return subprocess.check_output(command, cwd=ROOT, text=True, env={**os.environ, **environment})


def test_the_benchmarks_start_no_thread_pool_before_asv_forks():
    program = """
import numba
from asv_runner.discovery import disc_benchmarks
found = list(disc_benchmarks("benchmarks"))
try:
    print(numba.threading_layer())
except ValueError:
    print("none", {benchmark.version.split("-")[0] for benchmark in found})
"""
    assert printed(program, PR_NUMBA_TIER="slow") == "none {'slow'}\n"


def test_the_suite_and_its_peers_import_only_the_public_interface():
    peers = [path for path in race.PEER_FILES.glob("*.py") if path.name != "methods.py"]
    for path in [*ROOT.glob("benchmarks/**/*.py"), *peers]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [getattr(node, "module", None) or alias.name for alias in node.names]
                assert not [n for n in names if n.startswith(("pr_numba.", "pr_baselines"))], path
            elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "pr":
                assert node.attr in pr.__all__, path


@pytest.mark.parametrize(
    ("case", "peers"),
    [
        (race.Case(120, 10, "complex"), {"numpy-lbfgs", "scipy-lbfgs", "solvephase"}),
        (race.Case(200, 10, "complex", 50, has_shot_noise=True), {"numpy-lbfgs"}),
    ],
)
def test_every_peer_that_takes_a_case_is_raced(case, peers):
    samples = race.race(case, problems=1, rounds=1)
    assert {name for name in samples if samples[name]} == {"auto", "ratio", *peers}
    assert samples["ratio"] == [samples["auto"][0] / min(samples[peer][0] for peer in peers)]


def save(folder, commit, benchmarks):
    run = Results({"machine": "m", "cpu": "<script>"}, {}, commit, 0, "3.11", "env", {})
    for name, (params, values) in benchmarks.items():
        described = {"name": name, "params": params, "version": "default-1"}
        nothing = len(values) * [None]
        run.add_result(described, BenchmarkResult(values, nothing, nothing, 0, "", None))
    run.save(str(folder))
    (folder / "m" / "machine.json").write_text('{"machine": "m", "version": 1}')


def test_the_page_stands_alone_and_shows_failures_as_such(tmp_path):
    grid = [["'auto'", "'wf'"], ["'real'"], ["6"], ["100", "200"]]
    save(tmp_path, "a" * 40, {RAW: (grid, [0.001, 0.004, 0.002, None])})
    save(tmp_path, "b" * 40, {"solve.ToTarget.track_iterations": ([], [3.0])})  # An older suite.
    saved = Saved(tmp_path)
    assert [row[3] for row in tables.methods(saved)] == ["raw, ms", "4", "failed"]
    html = page(saved)
    assert "&lt;script&gt;" in html and "<script" not in html
    assert set(re.findall(r'(?:src|href)="(\w+)', html)) == {"data"}
