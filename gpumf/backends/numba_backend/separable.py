"""An image as a sum of products of a column and a row."""

import numpy as np

from gpumf.arrays import FloatArray

SAMPLED_COLUMNS = 32


def separable_terms(image: FloatArray, sampled: bool) -> tuple[FloatArray, FloatArray]:
    """Taps down and across, as [term, tap], with the strongest term first. Those across have unit length.

    A PSF or a filter is smooth, so a few ``sampled`` columns nearly always span it, and are far quicker.
    """
    step = image.shape[1] // SAMPLED_COLUMNS + 1 if sampled else 1
    basis = np.linalg.qr(image[:, image.shape[1] // 2 % step :: step])[0]
    down, strength, across = np.linalg.svd(basis.T @ image, full_matrices=False)
    return (basis @ down).T * strength[:, None], across
