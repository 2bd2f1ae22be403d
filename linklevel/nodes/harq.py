"""The state of HARQ, as an object that the user holds."""

from linklevel.link.harq import Memory


class Harq:
    """What the nodes keep of one set of frames from one transmission to the next.

    Pass the same object as `harq=` to each node, once for each transmission of those frames. It
    picks the redundancy version, and holds the LLRs that a decoding node has received so far. New
    frames take a new object. Without one, every call is a first transmission.
    """

    def __init__(self) -> None:
        self._memories: dict[str, Memory] = {}
        self._frames: int | None = None

    def __repr__(self) -> str:
        calls = ", ".join(f"{name}: {memory.number}" for name, memory in self._memories.items())
        return f"Harq(transmissions so far: {calls or 'none'})"

    def _memory_of(self, node: str, frames: int, transmissions: int) -> Memory:
        memory = self._memories.get(node, Memory())
        if self._frames not in (None, frames):
            raise ValueError(f"harq holds {self._frames} frames, but got {frames}")
        if memory.number >= transmissions:
            raise ValueError(
                f"the {node} has used all of transmissions = {transmissions}: new frames take a "
                "new ll.Harq()"
            )
        return memory

    def _keep(self, node: str, frames: int, memory: Memory) -> None:
        self._frames = frames
        self._memories[node] = memory
