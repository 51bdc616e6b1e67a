"""One implicit stage, x = history + stage * dx/dt, of the network together with its devices."""

from typing import Any

from cosim.circuits.bank_rows import evaluate_rows
from cosim.circuits.layout import NOW, STAGE_LENGTH, SWITCHINGS, TIES, UNRESOLVED, Engine
from cosim.circuits.program import execute
from cosim.circuits.reduction import connect_device
from cosim.circuits.source_iteration import correct_sources, sources_miss
from cosim.numerics.jit import called, inlined, keep_scalar, lowest_bit, pointer
from cosim.numerics.sparse import (
    add_entry,
    factorise,
    mark_stale,
    substitute_back,
    substitute_forward,
)
from cosim.numerics.strips import strip_product
from cosim.numerics.vectors import WIDTH, lane_sum, load, negatives, store
from cosim.signals.grid import GAMMA

# Flipping all wrong diodes at once is fastest but can cycle; one at a time always ends (Murty).
_PASSES_ALL_AT_ONCE = 8
_PASSES_ONE_PER_DEVICE = 24
_MOST_PASSES = 400
# What may change in a stage: all that must, all but the located diodes, or nothing at all.
FREE, LOCATED_HELD, FROZEN = range(3)


@called
def _assemble(engine: Engine, ratio: Any) -> None:
    """Y = sum of g w w' over the branches, g = 1 / (r + l / stage + s stage), plus the devices."""
    matrix, net = engine.matrix, engine.companions
    stage = ratio * GAMMA * engine.grid.step
    for k in range(matrix.entries.size):
        matrix.entries[k] = 0.0
    for row in range(matrix.parent.size):
        mark_stale(matrix, row)
    for branch in range(net.r.size):
        conductance = 1.0 / (net.r[branch] + net.l[branch] / stage + net.s[branch] * stage)
        net.conductance[branch] = conductance
        net.carried[branch] = conductance * net.l[branch] / stage
        for p in range(net.start[branch], net.start[branch + 1]):
            for q in range(net.start[branch], net.start[branch + 1]):
                value = net.weight[p] * net.weight[q] * conductance
                add_entry(matrix, net.node[p], net.node[q], value)
    for bank in engine.banks.shape:
        for lane in range(bank.lanes):
            connect_device(
                engine.banks, engine.ports, matrix, engine.status, bank, lane, ratio, False
            )
    engine.clock[STAGE_LENGTH] = ratio


@inlined
def _inject_history(engine: Engine) -> None:
    """All of the branches' currents but conductance w'v goes to the right-hand side."""
    net, count = engine.companions, engine.companions.r.size
    conductance, carried = pointer(net.conductance, 0), pointer(net.carried, 0)
    history, bias = pointer(engine.states.history, 0), pointer(net.bias, 0)
    for k in range(0, count, WIDTH):
        inductive = load(carried, k) * load(history, k)
        store(bias, k, inductive - load(conductance, k) * load(history, count + k), WIDTH)
    driven, waves = pointer(net.driven, 0), pointer(engine.waves.value, 1)
    for k in range(net.driven.size):
        keep_scalar()
        bias[driven[k]] += conductance[driven[k]] * waves[k]
    injection, work = pointer(engine.injection, 0), pointer(engine.work, 0)
    for k in range(0, engine.injection.size, WIDTH):
        store(injection, k, strip_product(net.injecting, k, work), WIDTH)


@inlined
def _update_branches(engine: Engine, stage: Any) -> None:
    net, count = engine.companions, engine.companions.r.size
    conductance, bias = pointer(net.conductance, 0), pointer(net.bias, 0)
    state, history = pointer(engine.states.value, 0), pointer(engine.states.history, 0)
    work, elastance = pointer(engine.work, 0), pointer(net.s, 0)
    for k in range(0, count, WIDTH):
        current = load(conductance, k) * strip_product(net.across, k, work) + load(bias, k)
        charge = load(elastance, k) * stage * current
        store(state, k, current, count - k)
        store(state, count + k, load(history, count + k) + charge, count - k)


@inlined
def _inject_devices(engine: Engine) -> None:
    """So do the devices' currents at zero node voltages."""
    ports, earth = engine.ports, engine.matrix.parent.size
    injection, waves = pointer(engine.injection, 0), pointer(engine.waves.value, 0)
    plus, minus, wave = pointer(ports.plus, 0), pointer(ports.minus, 0), pointer(ports.wave, 0)
    runs, units = pointer(ports.runs, 0), pointer(ports.units, 0)
    across, current = pointer(ports.voltage, 0), pointer(ports.current, 0)
    # Either all ports have a wave in series, or none has.
    has_waves = ports.wave.size > 0 and wave[0] > 0
    for port in range(ports.units.size if has_waves else 0):
        keep_scalar()
        across[port] = waves[wave[port]]
    for bank in engine.banks.shape:
        evaluate_rows(engine, bank, bank.states, bank.states + bank.ports, has_waves)
    for run in range(ports.runs.size - 1):
        first, end = runs[run], runs[run + 1]
        total = units[first] * current[first]
        for k in range(first + 1, end, WIDTH):
            keep_scalar()
            total += lane_sum(load(units, k) * load(current, k), end - k)
        injection[plus[first]] -= total
        if minus[first] != earth:
            injection[minus[first]] += total


@inlined
def _inject_device(engine: Engine, bank: Any, lane: int, sign: float) -> None:
    """The same for one device, or with a negative sign the reverse."""
    ports, inputs = engine.ports, pointer(engine.banks.offsets, bank.inputs)
    work, injection = pointer(engine.work, lane), pointer(engine.injection, 0)
    for p in range(bank.ports):
        row = bank.matrix + (bank.states + p) * bank.columns * bank.stride
        entries = pointer(engine.banks.matrices, row + lane)
        total = entries[(bank.columns - 1) * bank.stride]
        for column in range(bank.columns - 1):
            keep_scalar()
            given = work[inputs[column]]
            if 0 <= column - bank.states < bank.ports:
                own = bank.port + (column - bank.states) * bank.lanes + lane
                given = engine.waves.value[ports.wave[own]]
            total += entries[column * bank.stride] * given
        port = bank.port + p * bank.lanes + lane
        injection[ports.plus[port]] -= sign * ports.units[port] * total
        injection[ports.minus[port]] += sign * ports.units[port] * total


@inlined
def _solve_nodes(engine: Engine, is_injected: bool) -> None:
    """Node and port voltages, with every switch and controlled source as it stands."""
    matrix, factors, work = (
        engine.matrix,
        pointer(engine.matrix.factors, 0),
        pointer(engine.work, 0),
    )
    injection, reduced = pointer(engine.injection, 0), pointer(engine.reduced, 0)
    if not is_injected:
        _inject_history(engine)
        _inject_devices(engine)
    factorise(matrix, injection, reduced)
    if not is_injected:
        substitute_forward(matrix, factors, injection, reduced)
    for k in range(0, matrix.parent.size, WIDTH):
        store(work, k, load(reduced, k), matrix.parent.size - k)
    substitute_back(matrix, factors, work)
    across = pointer(engine.ports.voltage, 0)
    for k in range(0, engine.ports.voltage.size, WIDTH):
        store(across, k, strip_product(engine.ports.across, k, work), WIDTH)


@inlined
def _flip_device(engine: Engine, bank: Any, lane: int, diode: int, ratio: Any, passes: int) -> None:
    """Change a diode, and at first those after it in its device that are wrong too."""
    banks, guards = engine.banks, pointer(engine.work, bank.guards + lane)
    masks = pointer(banks.offsets, bank.masks)
    flips = masks[diode]
    for later in range(diode + 1, bank.diodes):
        if guards[later * bank.lanes].real < 0:
            guards[later * bank.lanes] = 0
            if passes < _PASSES_ALL_AT_ONCE:
                flips |= masks[later]
    banks.topology[bank.device + lane] ^= flips
    engine.status[SWITCHINGS] += 1
    _inject_device(engine, bank, lane, -1.0)
    connect_device(banks, engine.ports, engine.matrix, engine.status, bank, lane, ratio, True)
    _inject_device(engine, bank, lane, 1.0)


@inlined
def _flip_diodes(engine: Engine, bank: Any, ratio: Any, passes: int) -> int:
    """Change the diodes whose guards are negative. Returns the place of the last, or zero."""
    place, lanes = 0, bank.lanes
    for diode in range(bank.diodes):
        first = bank.guards + diode * lanes
        for k in range(0, lanes, WIDTH):
            wrong = negatives(load(pointer(engine.work, first), k), lanes - k)
            while wrong:
                lane = k + lowest_bit(wrong)
                wrong &= wrong - 1
                place = first + lane
                _flip_device(engine, bank, lane, diode, ratio, passes)
                if passes >= _PASSES_ONE_PER_DEVICE:
                    return int(place)
    return place


@called
def solve_stage(engine: Engine, ratio: Any, freedom: int) -> None:
    """Solve a stage `ratio` times the regular length, until all diodes and sources agree with it."""
    if ratio != engine.clock[STAGE_LENGTH]:
        _assemble(engine, ratio)
    corrections = repeats = last = flipped = 0
    for passes in range(_MOST_PASSES):
        # Taking a device's current out again leaves rounding, which close decisions must not meet.
        _solve_nodes(
            engine, flipped > 0 and freedom == LOCATED_HELD and passes < _PASSES_ALL_AT_ONCE
        )
        # One diode that flips back and forth alone stands on its threshold, to within rounding.
        is_tied, is_last = repeats >= 2, passes == _MOST_PASSES - 1
        flipped = 0
        for bank in engine.banks.shape:
            evaluate_rows(engine, bank, bank.rows - bank.diodes, bank.rows, True)
            held = is_tied or is_last or freedom + bank.located >= FROZEN
            if not held and not (flipped and passes >= _PASSES_ONE_PER_DEVICE):
                flipped = max(flipped, _flip_diodes(engine, bank, ratio, passes))
        if flipped:
            repeats = repeats + 1 if flipped == last and passes > _PASSES_ONE_PER_DEVICE else 0
            last = flipped
            continue
        for bank in engine.banks.shape:
            evaluate_rows(engine, bank, 0, bank.rows - bank.diodes, True)
            if freedom != FROZEN and bank.program < bank.program_end:
                execute(engine.banks.program, bank, engine.work, engine.clock[NOW])
        engine.status[UNRESOLVED] += is_last
        if freedom == FROZEN or is_last or not sources_miss(engine.sources, corrections):
            engine.status[TIES] += is_tied and freedom == LOCATED_HELD
            break
        correct_sources(engine.sources, engine.banks.shape, engine.banks.tableau, corrections)
        corrections += 1
        repeats = 0
    _update_branches(engine, ratio * GAMMA * engine.grid.step)
