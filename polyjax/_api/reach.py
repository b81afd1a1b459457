"""Kind reach, which answers a question about a given network and designs none."""

from polyjax._api.driver import Request
from polyjax._api.finish import finished_listing
from polyjax._api.polytopic import as_shipped
from polyjax._deadline import Deadline
from polyjax._deliver.bundle import Bundle
from polyjax._errors import InputError
from polyjax._networks.ports import Ports
from polyjax._networks.sources import as_network
from polyjax._problem.spec import Spec
from polyjax._reach.certify import decide

_ROUNDED = "The weights were rounded to float32, and the result is about the rounded ones."


def certify_reach(spec: Spec, request: Request, deadline: Deadline) -> Bundle:
    remarks = list[str]()
    network = as_network(request.network, Ports.written(spec), remarks)
    shipped = as_shipped(network, spec.options)
    record = decide(spec, shipped, deadline)
    record.notes += remarks if shipped is network else [*remarks, _ROUNDED]
    return finished_listing(record, deadline)


def refuse_design(spec: Spec, request: Request, deadline: Deadline) -> Bundle:
    raise InputError(
        "certificate.kind: 'reach' is about a network that you give, and neither designs nor repairs one; pass the "
        "network to `certify`"
    )
