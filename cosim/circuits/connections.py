"""How branches, ports and drawn currents hang on the nodes, in the forms that the kernel reads."""

from typing import Any, NamedTuple

import numpy as np

from cosim.circuits.plant import Plant, port_counts, port_nodes
from cosim.numerics.arrays import Indices
from cosim.numerics.strips import strips
from cosim.numerics.vectors import WIDTH, loadable, rounded_up


class Connections(NamedTuple):
    """The members of the engine's parts that no step length changes. Earth is the last node."""

    companions: tuple[Any, ...]
    ports: tuple[Any, ...]
    drawn: tuple[Indices, Indices]


def connect(plant: Plant, bias: int, series_waves: slice, waves: slice, size: int) -> Connections:
    """`bias` and `waves` are places in `work`, and `size` is its length."""
    nodes = plant.pattern.size + 1
    start, node, weight, r, l, s = plant.branches
    node, branch = node % nodes, np.arange(len(r)).repeat(start[1:] - start[:-1])
    plus, minus = (ends % nodes for ends in port_nodes(plant.banks))
    ends = plant.drawn_plus % nodes, plant.drawn_minus % nodes
    series = plant.series_wave
    wave = np.zeros(len(plus), np.int64) if series is None else series + series_waves.start
    starts = np.ones(len(plus) + 1, np.bool_)
    starts[1:-1] = (plus[1:] != plus[:-1]) | (minus[1:] != minus[:-1])

    # The three matrices are cut at once, one below the other.
    first_node = rounded_up(len(r))
    first_port = first_node + rounded_up(nodes)
    port = np.arange(first_port, first_port + len(plus))
    drawn = np.arange(waves.stop - len(ends[0]), waves.stop)
    rows = branch, first_node + node, first_node + ends[0], first_node + ends[1], port, port, port
    columns = node, bias + branch, drawn, drawn, plus, minus, waves.start + wave
    signs = np.array([-1.0, 1.0, 1.0, -1.0, 1.0]).repeat([len(part) for part in rows[2:]])
    every = np.concatenate(rows), np.concatenate(columns), np.concatenate([weight, -weight, signs])
    # Earth and wave zero are always zero.
    counts = (every[1] != nodes - 1) & (every[1] != waves.start)
    across = strips(
        every[0][counts], every[1][counts], every[2][counts], (first_port + len(plus), size)
    )
    injecting, at_ports = (
        across._replace(start=across.start[first // WIDTH :]) for first in (first_node, first_port)
    )
    return Connections(
        (start, node, weight, r, l, loadable(s), plant.driven_branches, across, injecting),
        (plus, minus, wave, starts.nonzero()[0], loadable(port_counts(plant.banks)), at_ports),
        ends,
    )
