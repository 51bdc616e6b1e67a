"""How time and memory grow with size, and how long the command takes to start."""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import cosim
from benchmarks.reference import FOLDERS
from benchmarks.timing import best_times, milliseconds, print_header, print_row

_REFERENCE = FOLDERS[0].parent
_BUSES_PER_FEEDER = 33


def _feeders(buses: int, devices: list[dict[str, Any]]) -> cosim.Case:
    """Low-voltage feeders on one strong medium-voltage bus, with the devices spread evenly."""
    firsts = range(0, buses, _BUSES_PER_FEEDER)
    unit = {
        "hv": "mv",
        "group": "Dyn11",
        "s_rated": 250e3,
        "v_hv": 11e3,
        "v_lv": 400,
        "r_pu": 0.01,
        "x_pu": 0.04,
    }
    return cosim.Case(
        frequency=50,
        orders={"max": 49, "odd_only": True},
        sources=[
            {"name": "grid", "bus": "mv", "v_ll": 11e3, "r": 1 / len(firsts), "x": 5 / len(firsts)}
        ],
        transformers=[{"name": f"t{k}", "lv": f"b{k}", **unit} for k in firsts],
        cables={"cu": {"r1": 0.16, "x1": 0.07, "r0": 0.65, "x0": 0.28}},
        lines=[
            {"name": f"l{k}", "from": f"b{k - 1}", "to": f"b{k}", "cable": "cu", "length": 8}
            for k in range(buses)
            if k % _BUSES_PER_FEEDER
        ],
        devices=[
            {"name": f"d{k}", "bus": f"b{k * buses // len(devices)}", "phase": "abc"[k % 3], **keys}
            for k, keys in enumerate(devices)
        ],
    )


def _crowd(size: int) -> cosim.Case:
    """Different lamps at one point, whose supply grows with them."""
    lamps = [
        {"r_in": 10 + k % 19, "c_dc": (2 + k % 31 / 10) * 1e-6, "r_dc": 4000 + 80 * (k % 97)}
        for k in range(size)
    ]
    return cosim.Case(
        frequency=50,
        orders={"max": 49, "odd_only": True},
        sources=[
            {"name": "grid", "bus": "pcc", "phases": 1, "v_ln": 230, "r": 20 / size, "x": 12 / size}
        ],
        devices=[
            {"name": f"d{k}", "bus": "pcc", "model": "rectifier", **keys}
            for k, keys in enumerate(lamps)
        ],
    )


def _work(kind: str, size: int, folder: str) -> Any:
    if kind == "crowd":
        return partial(cosim.solve, _crowd(size), "tds")
    if kind == "circuits":
        supplies = [{"preset": "smps1", "power": 60 + k % 97} for k in range(size)]
        return partial(cosim.solve, _feeders(size // 3, supplies), "tds")
    if kind == "nodes":
        norton = {
            "model": "norton",
            "count": 10,
            "file": _REFERENCE / "hybrid_pcc" / "dimmer.norton.json",
        }
        return partial(cosim.solve, _feeders(size // 3, [norton] * (size // 10)))
    case = cosim.load_case(_REFERENCE / "weak_resonant", {"transient.duration": size / 1000})
    return partial(cosim.solve_transient, case, folder)


def _peak_megabytes() -> float:
    """On Linux, `getrusage` would give the peak of the parent process if that is higher."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 2**10
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def _measure(kind: str, size: int) -> None:
    """In a process of its own, so that the peak memory is this work's."""
    with tempfile.TemporaryDirectory() as folder:
        work = _work(kind, size, folder)
        assert work().converged
        seconds = best_times([work], 2)[0]
    print(json.dumps([seconds, _peak_megabytes()]))


def _process(*arguments: str, **environment: str) -> str:
    return subprocess.run(
        [sys.executable, *arguments],
        env=os.environ | environment,
        check=True,
        capture_output=True,
        text=True,
    ).stdout


def main() -> None:
    print_header("Work", "ms", "MB", "Ten times that, ms", "MB", "Growth in time", "In memory")
    for label, kind, size in (
        ("1,000 circuits at one point, TDS", "crowd", 1000),
        ("1,000 circuits on as many nodes, TDS", "circuits", 1000),
        ("10,000 nodes with 1,000 Norton models", "nodes", 10_000),
        ("A transient of 0.5 s, with its files", "milliseconds", 500),
    ):
        # The sizes take turns, so that a busy spell of the machine falls on both.
        runs = [
            json.loads(_process("-m", "benchmarks.scale", kind, str(n)))
            for n in (size, 10 * size) * 2
        ]
        small, large = min(runs[0::2]), min(runs[1::2])
        figures = [
            text
            for seconds, memory in (small, large)
            for text in (milliseconds(seconds), f"{memory:.0f}")
        ]
        print_row(
            label,
            *figures,
            *(f"{after / before:.1f}" for before, after in zip(small, large, strict=True)),
        )

    print_header("Whole process", "Seconds")
    small_case = "-m", "cosim", "run", str(_REFERENCE / "fifty_lamps")
    for label, arguments in (
        ("`cosim --help`", ("-m", "cosim", "--help")),
        ("`cosim run` on `fifty_lamps`", small_case),
    ):
        print_row(label, f"{best_times([partial(_process, *arguments)], 4)[0]:.2f}")
    with tempfile.TemporaryDirectory() as empty:
        print_row(
            "The same, compiling",
            f"{best_times([partial(_process, *small_case, NUMBA_CACHE_DIR=empty)], 1)[0]:.0f}",
        )


if __name__ == "__main__":
    _measure(sys.argv[1], int(sys.argv[2]))
