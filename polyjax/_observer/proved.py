"""The last proof of an observer's limits, kept because a design checks several laws behind one observer."""

import json
from collections.abc import Callable

from polyjax._trusted.observer.ending import Proved
from polyjax._trusted.observer.limits import ENDING, prove_limits
from polyjax._types import Table
from polyjax._verify import FORMAT

_last: dict[str, Proved] = {}


def proved_limits(certificate: Table, tick: Callable[[], None]) -> Proved:
    observer = {key: value for key, value in certificate["observer"].items() if key not in ENDING}
    given = {"problem": certificate["problem"], "sampling": certificate.get("sampling"), "observer": observer}
    if (key := json.dumps(given, sort_keys=True)) not in _last:
        found = prove_limits({**given, "format": FORMAT}, tick)
        _last.clear()
        _last[key] = found
    return _last[key]
