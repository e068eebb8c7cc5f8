"""Time each hot path beside a plain baseline, and at ten times its size.

python -m benchmarks [PATH ...]
"""

import sys
from importlib import import_module

import torch
from tabulate import tabulate

from benchmarks.harness import bandwidth, measure_apart, peak_flops

PATHS = ("flows", "gray_scott", "scores", "unet", "sde", "exponents", "equations")


def _three_digits(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"


def main(names: list[str]) -> None:
    if unknown := set(names) - set(PATHS):
        sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from: {', '.join(PATHS)}.")
    peak, races, loads = peak_flops(), [], []
    threads = torch.get_num_threads()
    print(f"On {threads} threads: {peak / 1e9:.0f} GFLOP/s at peak, {bandwidth() / 1e9:.0f} GB/s.")
    for name in names or PATHS:
        print(f"Timing {name}", file=sys.stderr, flush=True)
        path = import_module(f"benchmarks.{name}")
        for race in path.races():
            ours, theirs = _three_digits(race.ours), _three_digits(race.theirs)
            ratio = _three_digits(race.theirs / race.ours)
            races.append((race.task, f"{ours} s", race.baseline, f"{theirs} s", ratio, race.gain))
        title, small, flops, memory = measure_apart(path.load, 1)
        larger, large, _, more = measure_apart(path.load, 10)
        sizes = [f"{s:.2f} s, {b / 1e9:.1f} GB" for s, b in ((small, memory), (large, more))]
        loads.append((title, f"{flops / small / peak:.0%}", sizes[0], larger, sizes[1]))
    tables = {
        ("Work", "Ours", "Baseline", "Its time", "Ratio", "Gain from"): races,
        ("Work", "Share of peak", "Cost", "Ten times the size", "Its cost"): loads,
    }
    for header, rows in tables.items():
        print(f"\n{tabulate(rows, header, 'github', disable_numparse=True)}")


if __name__ == "__main__":
    main(sys.argv[1:])
