"""Unpacking the .Z files of Unix ``compress``, in which the ROSAT archive is kept."""

import io
from collections.abc import Iterator
from typing import IO, Any

MAGIC = b"\x1f\x9d"
FIRST_WIDTH, MAX_WIDTH = 9, 16
# The code that empties the table, and the bit of the header that allows it.
CLEAR, CLEARS = 256, 0x80
# Bytes that are unpacked at a time.
PIECE = 1 << 16


class LzwFile(io.RawIOBase):
    """A file that is unpacked as it is read. It cannot seek."""

    def __init__(self, path: Any, mode: str = "rb") -> None:
        self.packed = open(path, mode)  # noqa: SIM115
        self.pieces, self.waiting = _unpacked(self.packed), memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        """Fills ``buffer``, unless the file ends."""
        filled = 0
        while filled < len(buffer):
            self.waiting = self.waiting or memoryview(next(self.pieces, b""))
            if not self.waiting:
                break
            part = self.waiting[: len(buffer) - filled]
            buffer[filled : filled + len(part)] = part
            filled, self.waiting = filled + len(part), self.waiting[len(part) :]
        return filled

    def close(self) -> None:
        self.packed.close()
        super().close()


def _unpacked(packed: IO[bytes]) -> Iterator[bytes]:
    """Codes come in groups of eight, and the rest of a group is skipped when their width changes."""
    flags = packed.read(3)[2:] or b"\0"
    widest, clears = flags[0] & 0x1F, bool(flags[0] & CLEARS)
    if not FIRST_WIDTH <= widest <= MAX_WIDTH:
        raise OSError("bad header")
    fresh = [bytes([byte]) for byte in range(256)] + [b""] * clears
    table, width, previous, piece = fresh.copy(), FIRST_WIDTH, b"", bytearray()
    while group := packed.read(width):
        bits, mask = int.from_bytes(group, "little"), (1 << width) - 1
        for shift in range(0, 8 * len(group) - width + 1, width):
            code = bits >> shift & mask
            if clears and code == CLEAR:
                table, width, previous = fresh.copy(), FIRST_WIDTH, b""
                break
            if code >= len(table) + bool(previous):
                raise OSError("bad code")
            entry = table[code] if code < len(table) else previous + previous[:1]
            if previous and len(table) < 1 << widest:
                table.append(previous + entry[:1])
            piece += entry
            previous = entry
            if len(table) > mask and width < widest:
                width += 1
                break
        if len(piece) >= PIECE:
            yield bytes(piece)
            piece.clear()
    yield bytes(piece)
