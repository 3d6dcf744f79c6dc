"""Keeps a copy that was frozen or cut off from delivering, once a standby may have replaced it."""

import time

_LONGEST_PAUSE = 10.0  # Seconds between commits, which also show that Kafka answers.


class Lease:
    """The right to deliver, which lasts for half a session timeout from the start of a commit.

    Each commit renews it, since a commit that succeeds proves that no other copy has taken over.
    """

    def __init__(self, session_timeout: float) -> None:
        self._seconds = session_timeout / 2
        self._renewed_at = (-self._seconds, -self._seconds)

    @staticmethod
    def now() -> tuple[float, float]:
        """Both clocks: the monotonic one stops in a suspend, and the wall clock can be set back."""
        return time.monotonic(), time.time()

    def renew(self, commit_began: tuple[float, float]) -> None:
        self._renewed_at = commit_began

    def is_held(self) -> bool:
        return self._age() < self._seconds

    def is_due(self) -> bool:
        """True if it is time to commit, even with nothing to write, to renew the lease."""
        return self._age() > min(self._seconds / 3, _LONGEST_PAUSE)

    def _age(self) -> float:
        return max(now - then for now, then in zip(self.now(), self._renewed_at, strict=True))
