"""Each device reduced to its ports: one small matrix per state of its switches.

The matrix gives (states, port currents, probes, guards) from (history, port voltages, sources, 1).
The network sees only its block of port currents by port voltages.
"""

from typing import Any

from cosim.circuits.layout import SINGULAR, Banks, Ports
from cosim.numerics.arrays import Indices
from cosim.numerics.jit import called, inlined, keep_scalar, pointer
from cosim.numerics.sparse import Matrix, add_entry
from cosim.numerics.vectors import WIDTH, load, rounded_up, store, zeros

_rounded_up = inlined(rounded_up)


@inlined
def _eliminate(entries: Any, height: int, width: int, pivots: int) -> bool:
    """Clear the first columns below the diagonal. Only the first rows may serve as pivots.

    `width` must be a whole number of vectors.
    """
    for column in range(pivots):
        best = column
        for row in range(column + 1, pivots):
            keep_scalar()
            if abs(entries[row * width + column].real) > abs(entries[best * width + column].real):
                best = row
        if not abs(entries[best * width + column].real) > 0:
            return False
        # Whole vectors also cover what has been cleared already, which is never read again.
        top, first = column * width, column & -WIDTH
        for k in range(first, width if best != column else 0, WIDTH):
            keep_scalar()
            upper, lower = load(entries, top + k), load(entries, best * width + k)
            store(entries, top + k, lower, WIDTH)
            store(entries, best * width + k, upper, WIDTH)
        inverse = 1.0 / entries[top + column]
        for row in range((column + 1) * width, height * width, width):
            if entries[row + column] != 0:
                factor = entries[row + column] * inverse
                for k in range(first, width, WIDTH):
                    keep_scalar()
                    own = load(entries, row + k) - factor * load(entries, top + k)
                    store(entries, row + k, own, WIDTH)
    return True


@inlined
def _note_used(banks: Banks, bank: Any, row: int, column: int) -> None:
    """The last column, of constants, counts as used anyway."""
    first, last = bank.used + row * bank.columns, bank.columns - 1
    if column < last and not banks.used[first + column]:
        banks.used[first + column] = 1
        banks.listed[first + banks.listed[first + last]] = column
        banks.listed[first + last] += 1


@inlined
def _tabulate(banks: Banks, bank: Any, lane: int, table: Any) -> bool:
    """With equations A y + B z = 0 and outputs C y + D z, the table is D - C A^-1 B."""
    height, width = bank.unknowns + bank.rows, _rounded_up(bank.unknowns + bank.columns, WIDTH)
    tableau = pointer(banks.tableau, 0)
    for k in range(height * width):
        tableau[k] = 0.0
    topology = banks.topology[bank.device + lane]
    for index in range(bank.stamps, bank.stamps_end):
        stamp = banks.stamps[index]
        if topology & stamp.mask == stamp.match:
            tableau[stamp.row * width + stamp.column] += banks.constants[stamp.value + lane]
    solved = _eliminate(tableau, height, width, bank.unknowns)
    for row in range(bank.rows):
        for column in range(bank.columns):
            value = tableau[(bank.unknowns + row) * width + bank.unknowns + column]
            table[row * bank.columns + column] = value
            if value != 0:
                _note_used(banks, bank, row, column)
    return solved


@inlined
def _find_table(banks: Banks, bank: Any, lane: int, status: Indices) -> Any:
    device, size = bank.device + lane, bank.rows * bank.columns
    keys = pointer(banks.keys, bank.keys + lane * bank.slots)
    for slot in range(min(banks.filled[device], bank.slots)):
        if keys[slot] == banks.topology[device]:
            return pointer(banks.tables, bank.tables + (lane * bank.slots + slot) * size)
    slot = banks.filled[device] % bank.slots
    banks.filled[device] += 1
    keys[slot] = banks.topology[device]
    table = pointer(banks.tables, bank.tables + (lane * bank.slots + slot) * size)
    if not _tabulate(banks, bank, lane, table):
        status[SINGULAR] = device + 1
    return table


@inlined
def _rescale(banks: Banks, bank: Any, lane: int, table: Any, ratio: Any) -> None:
    """The matrix for a stage `ratio` times as long as the regular one, from the regular table.

    A shorter stage equals a regular one from another history H, which solves
    (ratio + (1 - ratio) X_history) H = history - (1 - ratio) X_rest rest, X being the state rows.
    """
    states, columns = bank.states, bank.columns
    width = _rounded_up(states + columns, WIDTH)
    system = pointer(banks.scratch, 0)
    for row in range(states):
        store(system, (row + 1) * width - WIDTH, zeros(system), WIDTH)
        for column in range(states):
            keep_scalar()
            diagonal = 1.0 if row == column else 0.0
            entry = table[row * columns + column]
            system[row * width + column] = ratio * diagonal + (1 - ratio) * entry
            system[row * width + states + column] = diagonal
        for column in range(states, columns):
            keep_scalar()
            system[row * width + states + column] = (ratio - 1) * table[row * columns + column]
    _eliminate(system, states, width, states)
    for row in range(states - 1, -1, -1):
        inverse = 1.0 / system[row * width + row]
        for column in range(states, states + columns):
            total = system[row * width + column]
            for k in range(row + 1, states):
                keep_scalar()
                total -= system[row * width + k] * system[k * width + column]
            system[row * width + column] = total * inverse
    matrix = pointer(banks.matrices, bank.matrix + lane)
    for row in range(bank.rows):
        for column in range(columns):
            total = table[row * columns + column] + 0 * ratio if column >= states else 0 * ratio
            for k in range(states):
                keep_scalar()
                total += table[row * columns + k] * system[k * width + states + column]
            matrix[(row * columns + column) * bank.stride] = total
            if total != 0:
                _note_used(banks, bank, row, column)


@inlined
def _stamp(banks: Banks, ports: Ports, matrix: Matrix, bank: Any, lane: int, sign: float) -> None:
    for p in range(bank.ports):
        row = bank.port + p * bank.lanes + lane
        for q in range(bank.ports):
            column = bank.port + q * bank.lanes + lane
            entry = (bank.states + p) * bank.columns + bank.states + q
            value = banks.matrices[bank.matrix + entry * bank.stride + lane]
            value *= sign * ports.units[row]
            add_entry(matrix, ports.plus[row], ports.plus[column], value)
            if min(ports.minus[row], ports.minus[column]) == matrix.parent.size:
                continue
            add_entry(matrix, ports.minus[row], ports.minus[column], value)
            add_entry(matrix, ports.plus[row], ports.minus[column], -value)
            add_entry(matrix, ports.minus[row], ports.plus[column], -value)


@called
def connect_device(
    banks: Banks,
    ports: Ports,
    matrix: Matrix,
    status: Indices,
    bank: Any,
    lane: int,
    ratio: Any,
    replaces: bool,
) -> None:
    """Bring a device's matrix up to date and enter its conductance in the network's."""
    if replaces:
        _stamp(banks, ports, matrix, bank, lane, -1.0)
    table = _find_table(banks, bank, lane, status)
    if ratio == 1:
        entries = pointer(banks.matrices, bank.matrix + lane)
        for k in range(bank.rows * bank.columns):
            keep_scalar()
            entries[k * bank.stride] = table[k]
    else:
        _rescale(banks, bank, lane, table, ratio)
    _stamp(banks, ports, matrix, bank, lane, 1.0)


@called
def impose_line(
    banks: Banks,
    ports: Ports,
    matrix: Matrix,
    status: Indices,
    bank: Any,
    lane: int,
    conductance: Any,
    offset: Any,
) -> None:
    """Make a device that is nothing but ports draw i = conductance v + offset."""
    table = _find_table(banks, bank, lane, status)
    for p in range(bank.ports):
        for q in range(bank.ports):
            table[p * bank.columns + q] = conductance[p * bank.ports + q]
            _note_used(banks, bank, p, q)
        table[p * bank.columns + bank.ports] = offset[p]
    connect_device(banks, ports, matrix, status, bank, lane, 1.0, True)
