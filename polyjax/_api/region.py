"""Kind region: a run, and a given network."""

from typing import Any

import numpy as np
from msgspec import structs

from polyjax._api.driver import Request
from polyjax._api.finish import finished_listing
from polyjax._api.polytopic import if_rounded
from polyjax._deadline import Deadline
from polyjax._deliver.bundle import Bundle
from polyjax._deliver.folder import prepare
from polyjax._errors import InputError
from polyjax._model.network import Network
from polyjax._networks.ports import Ports
from polyjax._networks.sources import as_network
from polyjax._problem.spec import Spec
from polyjax._region.arena import Arena
from polyjax._region.examine import RegionFindings, findings
from polyjax._region.proving import RegionSearch
from polyjax._region.teacher import Teacher

_CUT_SHORT = "With a longer certifier.time_limit, the region may be larger: this one cut the search short."


def design_region(spec: Spec, request: Request, deadline: Deadline) -> Bundle:
    from polyjax._region.design import designed

    arena = Arena(spec)
    if request.folder:
        prepare(request.folder)
    search, history = designed(arena, deadline, request.progress)
    bundle = _finished(search, [], deadline)
    return Bundle(bundle.record, None, history=history)


def certify_region(spec: Spec, request: Request, deadline: Deadline) -> Bundle:
    return RegionExaminer(spec).certify(request.network, deadline)


class RegionExaminer:
    """For any number of networks on one problem."""

    def __init__(self, spec: Spec) -> None:
        self._arena = Arena(spec)
        self._ports = Ports.written(spec)
        self._teacher: Teacher | None = None

    def examine(self, source: Any, count: int, deadline: Deadline) -> RegionFindings:
        network = as_network(source, self._ports, [])
        self._teacher = self._teacher or Teacher(self._arena, deadline)
        return findings(_searched(self._arena, network, deadline), self._teacher, count)

    def certify(self, source: Any, deadline: Deadline) -> Bundle:
        remarks = list[str]()
        network = as_network(source, self._ports, remarks)
        record = _finished(_searched(self._arena, network, deadline), remarks, deadline).record
        return Bundle(record, None, unrounded=if_rounded(network, record))


def _searched(arena: Arena, network: Network, deadline: Deadline) -> RegionSearch:
    """Unless a type is asked for, it is one that holds the weights exactly."""
    dtype = arena.spec.options.export.dtype
    if dtype == "auto":
        dtype = "float32" if network.fits("float32") else "float64"
    if not all(np.isfinite(array).all() for array in network.rounded(dtype).as_arrays().values()):
        raise InputError(f"export.dtype: the weights are too large for {dtype}")
    return RegionSearch(arena, network, dtype, deadline)


def _finished(search: RegionSearch, remarks: list[str], deadline: Deadline) -> Bundle:
    record = search.certificate(deadline)
    if deadline.missed and record.status == "certified":
        remarks = [*remarks, _CUT_SHORT]
    return finished_listing(structs.replace(record, notes=[*record.notes, *remarks]), deadline)
