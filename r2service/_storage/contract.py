"""The storage contract.

- A change is written whole or not at all, and is on disk when the method that commits it returns.
- `change` keeps other processes out of the session. Keeping other threads out is the caller's job.
- Reading never waits for a step.
- A temporary fault raises `UnavailableError`, and a lasting one `StoreError`. After either, the caller
  cannot know whether the change was committed.
"""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from typing import Protocol, TypeVar

from r2service._storage.records import Changes, Head, Reader

T = TypeVar("T")

Step = Callable[[Reader, float], tuple[T, Changes]]
"""One call's work: from the locked session and the store's time to a reply and what to write."""


class Store(Protocol):
    def sessions(self) -> list[tuple[str, str]]:
        """Return each session's name and uid, by name."""

    def read(self, name: str, reading: Callable[[Reader], T]) -> T: ...

    def change(self, name: str, step: Step[T]) -> T:
        """Lock the session, take the step, and commit its changes if it has any."""

    def planning(self, name: str) -> AbstractContextManager[bool]:
        """Wait until no other process plans for the session, keep them waiting, and say if there was a wait.

        It only saves work: a stale plan is refused when it is committed. No other method waits for it.
        """

    def create(self, name: str, spec: bytes, head: Head, contents: Iterable[Changes]) -> bool:
        """Store a new session, under a key of this store's choosing. Return False if the name is taken."""

    def delete(self, key: int) -> None: ...

    def close(self) -> None: ...
