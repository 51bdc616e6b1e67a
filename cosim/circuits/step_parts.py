"""What a step does around its stages, whether it solves them or takes them from a map."""

from typing import Any

import numpy as np

from cosim.circuits.layout import NOW, WAVE_ORDERS, Engine, Sources, States
from cosim.numerics.jit import inlined, keep_scalar, pointer
from cosim.numerics.vectors import WIDTH, load, peaks, store
from cosim.signals.grid import GAMMA, START_ANGLE, fill_basis, fill_sample_basis, sample_of


@inlined
def copy_vectors(source: Any, target: Any, count: int) -> None:
    """Up to the end of the last vector."""
    for k in range(0, count, WIDTH):
        keep_scalar()
        store(target, k, load(source, k), WIDTH)


@inlined
def highest_wave_order(engine: Engine) -> int:
    """How many of the grid's orders it takes to hold every wave."""
    spectra, columns = engine.waves.spectra, 0
    for wave in range(len(spectra)):
        for k in range(columns, spectra.shape[1]):
            keep_scalar()
            if spectra[wave, k] != 0:
                columns = k + 1
    return (columns + 1) // 2


@inlined
def set_time(engine: Engine, position: Any) -> None:
    grid = engine.grid
    engine.clock[NOW] = (START_ANGLE / (2 * np.pi) * grid.steps + position) * grid.step


@inlined
def drive_waves(engine: Engine, step: int, position: Any, stage: int) -> None:
    """The periodic sources at a position in the step, which is a `stage` of the grid or else -1."""
    waves, orders = engine.waves, engine.status[WAVE_ORDERS]
    basis, value = pointer(waves.basis, 0), pointer(waves.value, 0)
    set_time(engine, step + position)
    if stage < 0:
        fill_basis(engine.grid, step + position, orders, basis)
    else:
        fill_sample_basis(engine.grid, 2 * step + stage, orders, basis)
    for wave in range(1, waves.value.size):
        fading = pointer(waves.fading, wave)[0] * (1 - position)
        value[wave] = fading + sample_of(
            pointer(waves.spectra, wave * waves.spectra.shape[1]), basis, orders
        )


@inlined
def carry_history(states: States) -> None:
    """From the first stage's history, which is the step's start, to the second's."""
    history, value = pointer(states.history, 0), pointer(states.value, 0)
    for k in range(0, states.peak.size, WIDTH):
        start = load(history, k)
        store(history, k, start + (1 - GAMMA) / GAMMA * (load(value, k) - start), WIDTH)


@inlined
def commit_sources(sources: Sources, length: Any, has_slope: bool) -> None:
    start, slope, peak = (
        pointer(sources.start, 0),
        pointer(sources.slope, 0),
        pointer(sources.peak, 0),
    )
    for k in range(0, sources.peak.size, WIDTH):
        demand = load(pointer(sources.demand, 0), k)
        if has_slope:
            store(slope, k, (demand - load(start, k)) * (1.0 / length), WIDTH)
        store(start, k, demand, WIDTH)
        store(peak, k, peaks(load(peak, k), demand), WIDTH)
