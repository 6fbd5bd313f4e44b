"""What `detect` returns."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from astropy.table import Table

from gpumf.api import checks
from gpumf.api.catalog import catalog_rows
from gpumf.api.sky_area import sky_area_curve
from gpumf.arrays import FloatArray
from gpumf.detection.findings import Findings
from gpumf.io.atomic import PathLike, check_output
from gpumf.io.field import Field

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DEFAULT_PROBABILITY = 0.5


class Detection:
    """The sources that a search found, and its maps.

    Maps are float32, NaN where no pixel is usable, and computed when first asked for. They are made from the
    arrays that were searched, which are not copied, so ask for them before changing those.

    Attributes
    ----------
    catalog
        One row a source, most significant first.
    backend
        The name of the backend that ran.
    pfa, false_sources
        The chance of a false alarm at one position, and the expected false rows.
    wcs
        The WCS of the maps and of ``x`` and ``y``, or None.
    notes
        What was used or assumed in reading the input.
    """

    def __init__(
        self,
        field: Field,
        findings: Findings,
        header: dict[str, Any],
        columns: Mapping[str, Any] | None = None,
    ) -> None:
        self._field, self._findings, self._header = field, findings, header
        self._rows = catalog_rows(findings.measurements, field, header, columns)
        self.backend: str = header["BACKEND"]
        self.pfa: float = header["PFA"]
        self.false_sources: float = header["FALSESRC"]
        self.wcs: Any = field.wcs
        self.notes: tuple[str, ...] = field.notes

    def __repr__(self) -> str:
        return f"<Detection: {len(self.catalog)} sources, {self.false_sources:.2g} false expected>"

    @cached_property
    def catalog(self) -> Table:
        """One row a source, most significant first."""
        return self._rows.table()

    @cached_property
    def score(self) -> FloatArray:
        """The paper's S at every pixel."""
        return self._findings.score_map()

    @cached_property
    def significance(self) -> FloatArray:
        """The chance of each pixel's score from background alone, in Gaussian σ."""
        return self._findings.significance_map()

    @cached_property
    def background(self) -> FloatArray:
        """Counts per pixel, given or estimated, summed over the layers."""
        return self._findings.background_map()

    @cached_property
    def sensitivity(self) -> FloatArray:
        """The counts of a point source that is detected half of the time."""
        return self._findings.sensitivity_map(DEFAULT_PROBABILITY)

    def sensitivity_at(self, probability: float) -> FloatArray:
        """The counts of a point source that is detected with ``probability``."""
        probability = checks.probability(probability, "probability", "0.9")
        if probability == DEFAULT_PROBABILITY:
            return self.sensitivity
        return self._findings.sensitivity_map(probability)

    def sky_area(self, probability: float = DEFAULT_PROBABILITY) -> Table:
        """The area in which a source is detected with at least ``probability``, against its brightness."""
        return self._sky_area(self.sensitivity_at(probability), probability)

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Save the catalog as FITS, ECSV, CSV or VOTable, by the extension of ``path``."""
        from gpumf.io.tables import write_table

        write_table(self.catalog, path, overwrite)

    def write_regions(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Save the catalog as DS9 circles, labelled by ``id``."""
        from gpumf.io.source_regions import write_regions

        write_regions(self.catalog, self._field, path, overwrite)

    def write_maps(
        self, path: PathLike, *, probability: float = DEFAULT_PROBABILITY, overwrite: bool = False
    ) -> None:
        """Save the maps and the sky-area curve as FITS, with the sensitivity at ``probability``."""
        from gpumf.io.map_files import Map, check_maps_name, write_maps

        check_maps_name(path)
        check_output(path, overwrite)
        sensitivity, exposure = self.sensitivity_at(probability), self._exposure()
        maps = [
            Map("SCORE", self.score, ""),
            Map("SIGNIFICANCE", self.significance, ""),
            Map("BACKGROUND", self.background, "count / pixel"),
            Map("SENSITIVITY", sensitivity, "count"),
            *([] if exposure is None else [Map("EXPOSURE", exposure, self._field.exposure_unit or "")]),
        ]
        header = {**self._header, "DETPROB": float(probability)}
        write_maps(maps, self._sky_area(sensitivity, probability), self.wcs, header, path, overwrite)

    def plot(self, path: PathLike | None = None, *, overwrite: bool = False) -> "Figure":
        """A matplotlib figure of the smoothed counts with the sources circled, saved if ``path`` is given."""
        from gpumf.plots.field import field_figure
        from gpumf.plots.saving import save_figure

        figure = field_figure(self._field, self.catalog)
        if path is not None:
            save_figure(figure, path, overwrite)
        return figure

    def _exposure(self) -> FloatArray | None:
        return None if self._field.exposure_unit is None else self._findings.exposure_map()

    def _sky_area(self, sensitivity: FloatArray, probability: float) -> Table:
        header = {"EXTNAME": "SKYAREA", **self._header, "DETPROB": float(probability)}
        return sky_area_curve(sensitivity, self._exposure(), self._field, header)
