"""What the worker has done since it started."""

from dataclasses import dataclass


@dataclass
class Stats:
    checkpoints: int = 0
    expired: int = 0

    def checkpointed(self, seconds: float, states: int) -> None:
        self.checkpoints += 1
