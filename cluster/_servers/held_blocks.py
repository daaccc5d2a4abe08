"""The blocks of kept operands that an actor holds on to, for the master's `BlockCache`."""

from typing import Any

KeepAs = tuple[int, int]  # The number of the cache, and of the block in it.


class HeldBlocks:
    """Holding a block pins it in the object store of the actor's machine."""

    def __init__(self) -> None:
        self._halves: dict[KeepAs, object] = {}
        self._forgotten: set[int] = set()  # A copy can arrive after its operand was closed.

    def keep(self, key: KeepAs | None, half: object) -> None:
        if key and key[0] not in self._forgotten:
            self._halves[key] = half

    def __getitem__(self, key: KeepAs) -> Any:
        return self._halves[key]

    def forget(self, owner: int) -> None:
        self._forgotten.add(owner)
        self._halves = {key: half for key, half in self._halves.items() if key[0] != owner}
