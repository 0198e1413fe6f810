"""NIfTI files, written one volume at a time."""

from collections.abc import Iterable
from typing import IO, Any

import numpy as np
from isal import igzip
from nibabel.volumeutils import array_to_file

from ..._types import Array


def write_volumes(file: IO[bytes], header: Any, volumes: Iterable[Array]) -> None:
    """Write a compressed image. The same values always give the same bytes.

    An image object would need all volumes at once: 660 MB more for the distributions of
    a brain of 240 × 240 × 48 voxels.
    """
    with igzip.IGzipFile("", "wb", 1, file, mtime=0) as packed:
        header.write_to(packed)
        for volume in volumes:
            array_to_file(np.asarray(volume, np.float32), packed, offset=packed.tell())
