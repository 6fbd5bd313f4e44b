"""The GPU path: the kernels in kernels/ and cuFFT, through CuPy."""

import threading
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.bank import Bank, Hits, Photons, Sites
from gpumf.backends.cupy_backend import cells, correlation, montecarlo, resident, scan
from gpumf.backends.cupy_backend.device import Device
from gpumf.backends.cupy_backend.memory import DeviceFullError
from gpumf.backends.draws import Bins, Draws
from gpumf.backends.protocol import ArrayBackend, with_mapped_background
from gpumf.backends.scene import CellSums, ScanPlan, Scene
from gpumf.errors import GpumfWarning


class CupyBackend:
    """Runs on CuPy's current device. Making one raises if a trial of a kernel and of cuFFT fails."""

    name = "cupy"

    def __init__(self, make_host: Callable[[], ArrayBackend]) -> None:
        self._devices: dict[int, Device] = {}
        # Threads take turns: they would share the pinned buffers, and size their batches to the same memory.
        self._lock = threading.Lock()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a CuPy that cannot run is passed over in silence
            _try_out(self._device())
        self._host = make_host()
        self.stamps = self._host.stamps

    def correlate(self, images: FloatArray, kernel: FloatArray) -> FloatArray:
        return self._run(correlation.correlate, images, kernel)

    def find_peaks(self, scene: Scene, plan: ScanPlan) -> IntArray:
        return self._run(scan.find_peaks, with_mapped_background(self, scene), plan)

    def sum_cells(self, scene: Scene, cell: int) -> CellSums:
        return self._run(cells.sum_cells, with_mapped_background(self, scene), cell)

    def expand_cells(self, scene: Scene, values: FloatArray, cell: int) -> FloatArray:
        return self._run(cells.expand_cells, scene, values, cell)

    def scan_bank(self, photons: Photons, sites: Sites, bank: Bank, least: float) -> Hits:
        return self._host.scan_bank(photons, sites, bank, least)

    def simulate(self, draws: Draws) -> IntArray:
        return self._run(montecarlo.simulate, draws)

    def count_scores(self, draws: Draws, weights: IntArray, bins: Bins) -> IntArray:
        return self._run(montecarlo.count_scores, draws, weights, bins)

    def count_sums(self, draws: Draws, weights: IntArray, bins: Bins) -> IntArray:
        return self._run(montecarlo.count_sums, draws, weights, bins)

    def _device(self) -> Device:
        import cupy

        number = cupy.cuda.runtime.getDevice()
        if number not in self._devices:
            self._devices[number] = Device()
        return self._devices[number]

    def _run(self, operation: Callable[..., Any], *arguments: Any) -> Any:
        try:
            with self._lock:
                return operation(self._device(), *arguments)
        except DeviceFullError as error:
            message = f"{error} for this image, so a part of the work ran on the CPU"
        if isinstance(arguments[0], Scene):
            arguments[0].resident.pop(resident.KEY, None)
        warnings.warn(message, GpumfWarning, stacklevel=3)
        return getattr(self._host, operation.__name__)(*arguments)


def _try_out(device: Device) -> None:
    """Filter a line by FFT, and an image by scatter, whose float64 atomics GPUs before Pascal lack."""
    line, kernel = np.array([[1.0, 2.0, 4.0]]), np.array([0.0, 1.0, 3.0])
    for arguments in ((line, kernel), (line[None], kernel[None])):
        trial = correlation.correlate(device, *arguments).ravel()
        if not np.allclose(trial, [7, 14, 4]):
            raise RuntimeError(f"a trial filter gave {trial.tolist()} for [7, 14, 4]")
