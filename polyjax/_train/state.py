"""What the trainer carries from one round to the next."""

from dataclasses import dataclass

from polyjax._model.network import Network
from polyjax._types import States


@dataclass
class TrainerState:
    """In scaled units. With the seed and the round's number, it determines the next round."""

    counterexamples: States
    network: Network | None = None
    stalled: bool = False
    shapes_tried: int = 0
    rounds_at_size: int = 0
    restarts: int = 0
