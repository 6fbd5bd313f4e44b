"""An image as a sum of products of a column and a row."""

import numpy as np

from gpumf.arrays import FloatArray

MOST_TERMS = 32


def separable_terms(image: FloatArray, all_terms: bool = False) -> tuple[FloatArray, FloatArray]:
    """Taps down and across, as [term, tap], with the strongest term first. Those across have unit length.

    A PSF or a filter is smooth, so the first terms nearly always do, and they are far quicker to find.
    """
    step = 1 if all_terms else image.shape[1] // MOST_TERMS + 1
    basis = np.linalg.qr(image[:, image.shape[1] // 2 % step :: step])[0]
    if step > 1:  # one round of subspace iteration
        basis = np.linalg.qr(image @ np.linalg.qr(image.T @ basis)[0])[0]
    down, strength, across = np.linalg.svd(basis.T @ image, full_matrices=False)
    return (basis @ down).T * strength[:, None], across
