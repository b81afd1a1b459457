"""What a run tells the outside as it goes: its checkpoint and its rounds."""

import time
from collections.abc import Callable
from pathlib import Path

from polyjax._certificate.schema import Round
from polyjax._deliver.checkpoint import Checkpoint, save_checkpoint


class Journal:
    def __init__(
        self,
        folder: Path | None,
        identity: dict[int, str],
        earlier: Checkpoint | None,
        progress: Callable[[Round], None] | None,
    ) -> None:
        self._folder, self._identity, self._progress = folder, identity, progress
        self.earlier = earlier
        spent = self.earlier.history[-1].seconds if self.earlier and self.earlier.history else 0.0
        self._began = time.monotonic() - spent

    def note(self, state: Checkpoint, entry: Round | None = None) -> None:
        """Keep the state, whose history ends in `entry` if that is given."""
        if entry:
            entry.seconds = time.monotonic() - self._began
        if self._folder:
            save_checkpoint(self._folder, self._identity, state)
        if entry and self._progress:
            self._progress(entry)
