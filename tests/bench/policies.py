"""Every policy on every workload, through exces sim: the tables of docs/policies.md."""

import gzip
import json
import math
import subprocess
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from harness.processes import BUILD, CHECKOUT  # noqa: E402

RIVALS = ["lru", "greedydual", "exces", "smartsaver", "psbc"]
COLUMNS = ["none", *RIVALS, "auto", "bound"]
TRACES = {path.stem: path for path in sorted((CHECKOUT / "tests" / "traces").glob("*.gz"))}
TRACE_CACHE_SIZE = "128M"
TOLERANCE = 1.03


def sim(*arguments, text=b""):
    return subprocess.run([BUILD / "exces", "sim", *arguments], check=True, input=text,
                          stdout=subprocess.PIPE).stdout.decode()


def results(workload, *options):
    """By policy, for a built-in workload or one of TRACES."""
    if workload in TRACES:
        output = sim("--json", f"--cache-size={TRACE_CACHE_SIZE}", *options, "-",
                     text=gzip.decompress(TRACES[workload].read_bytes()))
    else:
        output = sim("--json", *options, workload)
    return {row["policy"]: row for row in json.loads(output)["results"]}


def print_row(*cells):
    texts = (f"{cell:,.0f}" if isinstance(cell, float) else cell for cell in cells)
    print("|", " | ".join(texts), "|")


def print_head(*titles):
    print()
    print_row(*titles)
    print("|---" * len(titles) + "|")


def behind_best(joules):
    return joules["auto"] / min(joules[name] for name in RIVALS)


def storage(row):
    return row["disk_joules"] + row["flash_joules"]


def compare_policies(runs):
    """Returns the ways in which auto falls short."""
    table = {name: {policy: run[policy]["joules"] for policy in COLUMNS}
             for name, run in runs.items()}
    total = {policy: sum(row[policy] for row in table.values()) for policy in COLUMNS}
    mean = {policy: math.prod(row[policy] for row in table.values()) ** (1 / len(table))
            for policy in COLUMNS}

    print_head("workload", *COLUMNS, "auto / best", "auto / bound", "storage alone")
    for name, joules in {**table, "total": total, "geometric mean": mean}.items():
        alone = storage(runs[name]["auto"]) / storage(runs[name]["bound"]) if name in runs else None
        print_row(name, *joules.values(), f"{behind_best(joules):.3f}",
                  f"{joules['auto'] / joules['bound']:.2f}", f"{alone:.2f}" if alone else "")
    faults = [f"auto is more than 3% behind on {name}" for name, joules in table.items()
              if behind_best(joules) > TOLERANCE]
    faults += [f"a policy beats the bound on {name}" for name, joules in table.items()
               if min(joules.values()) < joules["bound"]]
    return faults + ["auto is not ahead on the total"] * (behind_best(total) >= 1)


def compare_with_papers(runs):
    def less(run, policy, baseline, measure):
        return f"{1 - measure(run[policy]) / measure(run[baseline]):.1%}"

    def whole_system(row):
        return storage(row) + 22 * row["seconds"]

    def field(name):
        return lambda row: row[name]

    runs = {**runs,
            "mobile with a stick": results("mobile", "--cache-size=128M", "--ram-size=4M")}
    print_head("workload", "less of", "than", "policy", "by", "auto by")
    for names, what, measure, policy, baseline in [
            (["programming", "networking"], "disk J", field("disk_joules"), "smartsaver", "none"),
            (["programming", "networking"], "flash writes", field("flash_bytes_written"),
             "smartsaver", "lru"),
            (["mobile", "mobile with a stick", "server"], "all J", field("joules"), "psbc", "lru"),
            (["playback", "concurrent", "make", "speech"], "disk J", field("disk_joules"), "exces",
             "none"),
            (["idle", "developer", "office", "postmark"], "system J", whole_system, "exces",
             "none")]:
        for name in names:
            print_row(name, what, baseline, policy, less(runs[name], policy, baseline, measure),
                      less(runs[name], "auto", baseline, measure))


def main():
    builtins = [line.split()[0] for line in sim("--list").splitlines()]
    runs = {name: results(name) for name in [*builtins, *TRACES]}
    faults = compare_policies(runs)
    compare_with_papers(runs)
    print("\nJoules are modelled: see docs/simulator.md.")
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()
