"""PSFs that take their final form only once the grid and the energies of a layer are known."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

from gpumf.arrays import FloatArray
from gpumf.errors import InputError
from gpumf.psf.base import PSF, FieldPSF

if TYPE_CHECKING:
    from gpumf.io.grid import Grid


@dataclass(frozen=True, eq=False)
class Setting:
    """What a PSF may depend on."""

    grid: "Grid"  # that is searched
    own: "Grid"  # that the counts came on; sizes in pixels, and maps with no WCS, refer to it
    energies: FloatArray | None = None  # keV, each standing for an equal share of a source's counts
    pointing: tuple[float, float] | None = None  # ICRS degrees of the optical axis
    # Radians from +x toward +y of the line from the axis along which misaligned mirrors stretch the PSF.
    node: float | None = None

    def pixel_scale(self, name: object) -> float:
        if self.grid.pixel_scale is None:
            raise InputError(f"the PSF {name} is in angles, but the counts have no WCS; give a PSF in pixels")
        return self.grid.pixel_scale

    @property
    def magnification(self) -> float:
        """Pixels of the grid in one of the counts' own."""
        if self.own.pixel_scale is None or self.grid.pixel_scale is None:
            return 1.0
        return self.own.pixel_scale / self.grid.pixel_scale


class Recipe(ABC):
    """A PSF in a file's or an instrument's own terms."""

    name: str

    def __str__(self) -> str:
        return self.name

    @abstractmethod
    def build(self, setting: Setting) -> PSF | FieldPSF:
        """The PSF in pixels of ``setting.grid``."""

    @abstractmethod
    def suited_pixel(self, energies: FloatArray | None) -> float | None:
        """The side in arcsec of a pixel that samples this PSF well, where it is sharpest."""
