"""Opening FITS files as they are saved: compressed or not, sloppy, or cut short."""

import bz2
import gzip
import io
import lzma
import os
import re
import shutil
import tempfile
import traceback
import warnings
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from gpumf.errors import InputError
from gpumf.io import lzw
from gpumf.io.fits_tables import column_names
from gpumf.io.grid import check_size

_UNPACKERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    lzw.MAGIC: lzw.LzwFile,
}
UNPACK_ERRORS = (EOFError, zlib.error, lzma.LZMAError, OSError)
# A compressed file smaller than this is unpacked in memory, if it stays under it; others go to disk.
IN_MEMORY = 1 << 25
CARD, BLOCK = 80, 2880


@dataclass(frozen=True)
class FitsFile:
    """An open file. ``chosen`` is the HDU that was named as ``file.fits[HDU]``, if one was."""

    name: str
    hdus: Any
    chosen: Any
    stream: IO[bytes]

    def find(self, name: str) -> Any:
        """The first HDU of this name, in any letter case, or None."""
        return next((hdu for hdu in self.hdus if hdu.name.upper() == name.upper()), None)

    def tables(self) -> list[Any]:
        """The chosen HDU if it is a table; with none chosen, all the tables."""
        hdus = self.hdus if self.chosen is None else [self.chosen]
        return [hdu for hdu in hdus if column_names(hdu)]


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def split_hdu(path: Any) -> tuple[Path, str | None]:
    """The file and the HDU of ``file.fits[HDU]``. A file whose own name ends in brackets is left whole."""
    text = os.path.expanduser(os.fsdecode(path))
    match = re.fullmatch(r"(.+?)\[(.*)\]", text, re.DOTALL)
    if match is None or os.path.exists(text):
        return Path(text), None
    return Path(match[1]), match[2].strip()


def unpacking(path: Path) -> IO[bytes]:
    """The bytes of a file, unpacked as they are read if its content, not its name, says so."""
    try:
        with open(path, "rb") as stream:
            start = stream.read(8)
        opener = next((opener for magic, opener in _UNPACKERS.items() if start.startswith(magic)), open)
        return opener(path, "rb")
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', error)}") from None


def is_fits(path: Any) -> bool:
    file = split_hdu(path)[0]
    with unpacking(file) as stream:
        try:
            return stream.read(6).upper() == b"SIMPLE"
        except UNPACK_ERRORS:
            raise cut_short(file) from None


def cut_short(path: Any) -> InputError:
    return InputError(f"{path} is truncated or damaged; download or copy it again")


@contextmanager
def opened(path: Any) -> Iterator[FitsFile]:
    """The file, checked to be whole. Astropy's complaints about its headers are not passed on."""
    from astropy.io import fits
    from astropy.utils.exceptions import AstropyWarning

    file, label = split_hdu(path)
    if not is_fits(path):
        raise InputError(f"{file} is {'empty' if file.stat().st_size == 0 else 'not a FITS file'}")
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("ignore", AstropyWarning)
        stream = _plain(file, stack)
        length = stream.seek(0, os.SEEK_END)
        stream.seek(0)
        try:
            hdus = stack.enter_context(fits.open(stream, memmap=False, lazy_load_hdus=False))
            _check_whole(hdus, stream, length, file)
        except InputError:
            raise
        except (OSError, ValueError, TypeError, KeyError, AttributeError, fits.VerifyError):
            raise cut_short(file) from None
        try:
            yield FitsFile(os.fsdecode(path), hdus, _chosen(hdus, label, file), stream)
        except (InputError, MemoryError, Warning):
            raise
        except Exception as error:
            # Astropy parses a header only as it is used, and then raises whatever comes to hand.
            modules = (
                frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)
            )
            if not any(module.startswith("astropy.io.fits") for module in modules):
                raise
            raise InputError(f"{file} has a damaged header ({' '.join(str(error).split())[:80]})") from None


def _plain(file: Path, stack: ExitStack) -> IO[bytes]:
    """A seekable stream of the unpacked file. Unpacking it once, to its end, also finds any damage."""
    source = stack.enter_context(unpacking(file))
    try:
        start = source.read(BLOCK)
        _check_first_header(start, file)
        if isinstance(source, io.BufferedReader):
            return source
        start += source.read(IN_MEMORY)
    except UNPACK_ERRORS:
        raise cut_short(file) from None
    if len(start) < IN_MEMORY:
        return io.BytesIO(start)
    try:
        copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        copy.write(start)
        shutil.copyfileobj(source, copy, 1 << 22)
        copy.flush()
    except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile):
        raise cut_short(file) from None
    except OSError as error:
        raise InputError(f"{file} cannot be unpacked ({error}); set TMPDIR to a folder with room") from None
    return stack.enter_context(open(copy.fileno(), "rb", closefd=False))


def _check_first_header(block: bytes, file: Path) -> None:
    """Refuse a huge image before anything is unpacked."""
    cards = (re.match(rb"NAXIS\d +=\s*(\d+)", block[at : at + CARD]) for at in range(0, len(block), CARD))
    sides = [int(card[1]) for card in cards if card]
    check_size(tuple(sides[::-1]), str(file))


def _check_whole(hdus: Any, stream: IO[bytes], length: int, file: Path) -> None:
    for hdu in hdus:
        sides = [hdu.header.get(f"NAXIS{axis + 1}", 0) for axis in range(hdu.header.get("NAXIS", 0))]
        if any(type(side) is not int or side < 0 for side in sides):
            raise cut_short(file)
        if hdu.is_image:
            check_size(hdu.shape, str(file))
    last = hdus[-1].fileinfo()
    end = last["datLoc"] + last["datSpan"]
    # Some writers leave out the padding of the last block.
    compressed = hasattr(hdus[-1], "compression_type")
    if length < (end - BLOCK + 1 if compressed else last["datLoc"] + hdus[-1].size):
        raise cut_short(file)
    stream.seek(end)
    if stream.read(8) == b"XTENSION":
        raise cut_short(file)


def _chosen(hdus: Any, label: str | None, file: Path) -> Any:
    if label is None:
        return None
    if set(label) & set("[]=<>"):
        raise InputError(
            f"{file} takes only an HDU in brackets, not a filter; use the energy and valid options"
        )
    name, _, version = (part.strip() for part in label.partition(","))
    for number, hdu in enumerate(hdus):
        if name.upper() in (str(number), hdu.name.upper()) and version in ("", str(hdu.ver)):
            return hdu
    known = ", ".join(f"{number} {hdu.name}".strip() for number, hdu in enumerate(hdus[:8]))
    raise InputError(f"{file} has no HDU {label!r}; it has {known}{', …' if len(hdus) > 8 else ''}")
