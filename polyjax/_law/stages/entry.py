"""A law, as the stages see it. A stage that wraps a law takes one of these and gives another."""

from collections.abc import Callable, Mapping

from polyjax._law.operations import Machine, Value
from polyjax._law.shipped import Shipped

Values = dict[str, Value]
# It takes the caller's arrays, the parts of the memory and what outer stages add, by name. It gives what it writes.
Entry = Callable[[Machine, Shipped, Mapping[str, Value]], Values]
