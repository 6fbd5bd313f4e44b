"""What a backend does. Operations are coarse, so that a device keeps its data between their steps."""

from dataclasses import replace
from typing import Protocol

from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.bank import Bank, Hits, Photons, Sites
from gpumf.backends.draws import Bins, Draws
from gpumf.backends.extents import ExtentJobs, Trials
from gpumf.backends.scene import CellSums, ScanPlan, Scene, TileMap
from gpumf.backends.sources import FitJobs, Fits, Known, Sources, Verdicts


class StampOps(Protocol):
    """Work on the few pixels around each source, or on cells. It runs on the host in every backend."""

    def lighting(
        self, shape: tuple[int, int], sources: Sources, reach: FloatArray, windows: IntArray, job_of: IntArray
    ) -> Known:
        """The sources within their ``reach`` of each window, in any order, but n not in ``job_of[n]``."""

    def judge(
        self, scene: Scene, known: Known, y: IntArray, x: IntArray, log_flux: TileMap, steps: int
    ) -> Verdicts:
        """Climb up to ``steps`` pixels to a peak of the likelihood of a source, and score it there.

        Each step takes the PSF and the flux of the pixel that it starts from.
        """

    def fit(self, scene: Scene, known: Known, jobs: FitJobs) -> Fits:
        """Maximise the Poisson likelihood of each job's sources."""

    def try_extents(self, scene: Scene, known: Known, jobs: ExtentJobs) -> Trials:
        """Fit each source with its blur free, and as a point on the same pixels."""

    def find_residuals(self, scene: Scene, known: Known, windows: IntArray, levels: FloatArray) -> IntArray:
        """Rows (y, x): the highest peaks of each window's excess over the model that pass its level."""

    def cutouts(self, scene: Scene, known: Known, sources: Sources, half: int) -> FloatArray:
        """Around each source: counts, background, share · exposure, the known sources' counts, and its own.

        The result is float32 [5, source, layer, 2·half + 1, 2·half + 1], and zero where not usable.
        """

    def render(self, scene: Scene, sources: Sources, windows: IntArray, cell: int) -> FloatArray:
        """The counts of the sources, each within its window, summed over cells as in `CellSums`."""

    def correct(
        self, seen: FloatArray, expected: FloatArray, coarser: FloatArray, psf_cells: float, margin: float
    ) -> tuple[FloatArray, bool]:
        """The factor that brings ``expected`` to ``seen`` as far as is sure, and if any was significant.

        It starts from the factor on cells twice as wide. Significance asks ``margin`` σ more than usual.
        """


class ArrayBackend(Protocol):
    """Work on whole images. Arguments and results are NumPy arrays."""

    name: str
    stamps: StampOps

    def correlate(self, images: FloatArray, kernel: FloatArray) -> FloatArray:
        """out[i, q] = Σₚ images[i, p] · kernel[p − q + centre], in float64, for a batch of real images.

        The kernel has as many dimensions as one image, and odd sides. Nothing lies beyond the edges.
        """

    def find_peaks(self, scene: Scene, plan: ScanPlan) -> IntArray:
        """Rows (y, x), in any order: the 3 × 3 maxima of S = Σ_layers (M − B) ⋆ w that pass their screen.

        These only start the exact search, and the screens leave room, so a backend may round S by a few
        percent of its noise, settle ties either way, and ignore the neighbours in another tile, or not.
        Under a smooth filter it may search on binned pixels, and so miss a peak that is only just one.
        """

    def sum_cells(self, scene: Scene, cell: int) -> CellSums:
        """Sum the scene over square cells of side ``cell``."""

    def expand_cells(self, scene: Scene, values: FloatArray, cell: int) -> FloatArray:
        """The exposure times ``values`` at cell centres, interpolated linearly, as float32 [layer, y, x]."""

    def scan_bank(self, photons: Photons, sites: Sites, bank: Bank, least: float) -> Hits:
        """Try every template and start at each site, with filters for the threshold ``least`` in −ln p.

        It runs on the host in every backend.
        """

    def simulate(self, draws: Draws) -> IntArray:
        """The images, as int32 [image, …]."""

    def count_scores(self, draws: Draws, weights: IntArray, bins: Bins) -> IntArray:
        """Histograms, as int64 [GROUPS, BINS + 1], of T = M ⋆ w at every pixel of every image.

        The images are square, of one rate, and wrap round at their edges. The weights are 2-D, no larger
        than an image, from 0 to 2¹⁸, and keep the mean of T below 2⁴⁴, so that T is exact in a float64 FFT.
        """

    def count_sums(self, draws: Draws, weights: IntArray, bins: Bins) -> IntArray:
        """The same of one score for each image, T = Σ M·w, where the weights have the shape of an image."""


def with_mapped_background(backend: ArrayBackend, scene: Scene) -> Scene:
    """The same scene, with a background that is not on cells."""
    if not scene.cell:
        return scene
    return replace(scene, background=backend.expand_cells(scene, scene.background, scene.cell), cell=0)
