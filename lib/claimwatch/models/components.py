"""A text's vector as a few numbers: its principal components among the texts of a column."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from claimwatch.models.arrays import Floats

# The encoder's last bits depend on which texts shared a batch.
_DECIMALS = 3
_NO_SPREAD = 1e-4


@dataclass(frozen=True)
class Components:
    centre: Floats
    # The vector's length by the components. Those that too few texts leave undefined are zero.
    axes: Floats

    @classmethod
    def of(cls, vectors: Floats, count: int) -> Self:
        centre = vectors.mean(axis=0)
        variances, axes = np.linalg.eigh((vectors - centre).T @ (vectors - centre) / len(vectors))
        axes = (axes * (variances > _NO_SPREAD**2))[:, ::-1][:, :count]
        # LAPACK may give an axis either sign.
        axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])])
        return cls(centre, np.pad(axes, ((0, 0), (0, count - axes.shape[1]))))

    @classmethod
    def of_no_text(cls, count: int) -> Self:
        return cls(np.zeros(1), np.zeros((1, count)))

    @property
    def count(self) -> int:
        return int(self.axes.shape[1])

    def scores(self, vectors: Floats) -> Floats:
        if not self.axes.any():
            return np.zeros((len(vectors), self.count))
        return np.asarray(((vectors - self.centre) @ self.axes).round(_DECIMALS))
