"""Print the headline table from the newest saved run: `python -m benchmarks.headline`."""

import ast
import sys


def main() -> None:
    from asv.results import iter_results

    from pr_baselines.head_to_head import table_lines

    names = {"ratio": "speedup", "auto": "time_of_auto", "peer": "time_of_peer"}
    keys = {figure: f"peers.Peers.track_{name}" for figure, name in names.items()}
    runs = [r for r in iter_results(".asv/results") if keys["ratio"] in r.get_all_result_keys()]
    if not runs:
        sys.exit("asv saved no results for the peers; see its errors above")
    run = max(runs, key=lambda found: found.started_at[keys["ratio"]])
    params = run.get_result_params(keys["ratio"])
    cases = [ast.literal_eval(text) for text in params[0]]
    columns = {
        f: run.get_result_value(key, params) or len(cases) * [None] for f, key in keys.items()
    }
    rows = ((case, {f: values[i] for f, values in columns.items()}) for i, case in enumerate(cases))
    print("\n".join(table_lines(rows)))


if __name__ == "__main__":
    main()
