"""A case prepared for solving: its nodes numbered, and its devices gathered into banks."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from cosim.case.contents import Contents
from cosim.case.device import Device
from cosim.circuits.plant import CircuitBank, port_nodes
from cosim.circuits.simulation import LEAST_ADMITTANCE
from cosim.models.base import CircuitModel, Passive, SpectralModel, shared_netlist
from cosim.models.generator import Generator
from cosim.models.port_generator import PortGenerator
from cosim.network.network import Network
from cosim.network.ports import EARTH_NAME, PHASES, port_ends
from cosim.numerics.arrays import Indices, Phasors, Reals, indices
from cosim.numerics.sparse import Pattern
from cosim.numerics.sparse_map import SparseMap, across
from cosim.signals.spectra import rss

# Currents may have this many times the error of voltages.
CURRENT_ALLOWANCE = 5.0


@dataclass(frozen=True)
class SpectralGroup:
    """Frequency-domain devices that share a bank."""

    names: Sequence[str]
    models: Sequence[SpectralModel]
    plus: Indices  # [device, port]
    minus: Indices
    count: Reals


@dataclass(frozen=True)
class Solution:
    """Spectra as [node or branch or port, order]. Port currents are those of all units."""

    orders: Indices
    nodes: Phasors  # the last row is earth
    branches: Phasors
    circuits: Phasors
    spectral: Phasors


@dataclass(frozen=True)
class Readings:
    """What a result holds: spectra at the case's orders."""

    voltages: Phasors
    currents: Phasors


class System:
    def __init__(self, contents: Contents) -> None:
        self.contents = contents
        self.settings = contents.settings
        self.frequency = contents.frequency
        passives = [
            (device, port, passive if device.count == 1 else _shared(passive, device.count))
            for device in contents.devices
            if device.count and isinstance(device.model, SpectralModel)
            for passive in device.model.passives()
            for port in device.ports
        ]
        placed = [(device.bus, port, passive) for device, port, passive in passives]
        self.network = network = Network(contents.elements, contents.frequency, placed)
        self.node_count = len(network.terminals)
        self.reported = indices(contents.orders)
        self.metered = list(network.metered)
        self.circuits: list[CircuitBank] = []
        self.spectral: list[SpectralGroup] = []
        self._couplings = set(network.couplings)
        self._place_devices([(device.name, port) for device, port, _ in passives])
        self.pattern = Pattern(self.node_count, self._couplings, bool(self.circuits))
        self.circuit_ports = across(*port_nodes(self.circuits), self.node_count)

        # Whether the network alone, with the devices' passive branches, is far from the solution.
        self.needs_flat_start = any(
            isinstance(model, Generator | PortGenerator)
            and bool(model.passives() or getattr(model, "v_pu", None))
            for model in (device.model for device in contents.devices)
        )
        emitted = {order for source in contents.elements.sources for order in source.harmonics}
        for group in self.spectral:
            emitted.update(*{tuple(model.orders) for model in group.models})
        self.emitted = emitted
        self.unreported = sorted(emitted - set(contents.orders))
        self.orders = indices(sorted(emitted | set(contents.orders)))

    def scaled(self, share: float) -> "System":
        """The same system with a share of every device."""
        devices = [replace(device, count=share * device.count) for device in self.contents.devices]
        return System(replace(self.contents, devices=devices))

    def _place_devices(self, passives: list[tuple[str, str]]) -> None:
        network = self.network
        groups: dict[Hashable, list[Device]] = defaultdict(list)
        # For each device, the row of its first current, and where its ports' currents go from there.
        self._rows: dict[str, tuple[int, Mapping[str, list[tuple[int, float]]]]] = {}
        levels: list[float] = []
        for device in self.contents.devices:
            name, (phases, rows) = device.name, _metered(device.ports)
            self._rows[name] = len(levels), rows
            for phase in phases:
                self.metered.append((name, phase))
                levels.append(network.buses[device.bus].voltage)
            if device.count:
                for member in device.members() if device.population else (device,):
                    groups[member.model.structure()].append(member)
        self.current_floor = LEAST_ADMITTANCE * np.concatenate([network.meter_level, levels])

        circuit_ports: list[tuple[str, str]] = []
        spectral_ports: list[tuple[str, str]] = []
        for devices in groups.values():
            plus, minus = self._port_nodes(devices)
            names = [device.name for device in devices]
            count = np.array([device.count for device in devices])
            models: list[Any] = [device.model for device in devices]
            if isinstance(models[0], CircuitModel):
                self.circuits.append(
                    CircuitBank(names, *shared_netlist(models), plus.T, minus.T, count)
                )
                circuit_ports += [
                    (d.name, d.ports[k]) for k in range(len(plus[0])) for d in devices
                ]
            else:
                self.spectral.append(SpectralGroup(names, models, plus, minus, count))
                spectral_ports += [(d.name, port) for d in devices for port in d.ports]
        self._circuit_meters = self._metering(circuit_ports, 0)
        self._spectral_meters = self._metering(spectral_ports, 0)
        self._passive_meters = self._metering(passives, network.first_passive)

    def _metering(self, ports: list[tuple[str, str]], first: int) -> SparseMap:
        rows, columns, signs = [], [], []
        for column, (name, port) in enumerate(ports, first):
            start, places = self._rows[name]
            for offset, sign in places[port]:
                rows.append(start + offset)
                columns.append(column)
                signs.append(sign)
        shape = len(self.metered) - len(self.network.metered), first + len(ports)
        return SparseMap(indices(rows), indices(columns), np.array(signs, float), shape)

    def _port_nodes(self, devices: Sequence[Device]) -> tuple[Indices, Indices]:
        nodes = self.network.port_nodes
        ends = indices([[nodes(device.bus, port) for port in device.ports] for device in devices])
        self._couplings.update(map(tuple, ends.reshape(len(devices), -1).tolist()))
        return ends[..., 0].copy(), ends[..., 1].copy()

    def read(self, solution: Solution) -> Readings:
        devices = (
            self._circuit_meters @ solution.circuits + self._spectral_meters @ solution.spectral
        )
        devices += self._passive_meters @ solution.branches
        currents = np.concatenate([self.network.meters @ solution.branches, devices])
        if len(solution.orders) == len(self.reported):
            return Readings(solution.nodes[:-1], currents)
        columns = np.searchsorted(solution.orders, self.reported)
        return Readings(solution.nodes[:-1, columns], currents[:, columns])

    def errors(self, readings: Readings, reference: Readings) -> tuple[float, float]:
        """The worst error in a voltage and in a current, in percent of its own fundamental."""
        return (
            worst_error(readings.voltages, reference.voltages, 1e-3 * self.network.level),
            worst_error(readings.currents, reference.currents, self.current_floor),
        )

    def distance(self, readings: Readings, reference: Readings) -> float:
        return on_voltage_scale(*self.errors(readings, reference))


def _shared(passive: Passive, count: float) -> Passive:
    return Passive(*(part / count for part in passive))


@cache
def _metered(ports: tuple[str, ...]) -> tuple[list[str], dict[str, list[tuple[int, float]]]]:
    """The conductors whose currents a device reports, and to which of them each port adds.

    A port's current is reported where it enters, and where it leaves if that is by a phase.
    """
    signed = {}
    for port in ports:
        plus, minus = port_ends(port)
        entering = [] if plus == EARTH_NAME else [(plus, 1.0)]
        signed[port] = entering + (
            [(minus, -1.0)] if minus and (minus in PHASES or not entering) else []
        )
    names = list(dict.fromkeys(name for ends in signed.values() for name, _ in ends))
    return names, {
        port: [(names.index(name), sign) for name, sign in ends] for port, ends in signed.items()
    }


def on_voltage_scale(voltage_error: float, current_error: float) -> float:
    """One figure to hold against the tolerance."""
    return float(np.maximum(voltage_error, current_error / CURRENT_ALLOWANCE))


def worst_error(spectra: Phasors, reference: Phasors, floor: Reals) -> float:
    """An entry with next to no fundamental is measured against a tenth of its rms, or the floor."""
    scale = np.maximum(np.maximum(np.abs(reference[:, 0]), 0.1 * rss(reference)), floor)
    return 100 * float((rss(spectra - reference) / scale).max(initial=0))
