"""Arrays kept in memory while they are few, and then in a temporary file."""

import tempfile
import weakref
from collections.abc import Iterator, Sequence

import numpy as np

from fmdp_compile.core.errors import OutputError

__all__ = ["Spool"]

_IN_MEMORY = 8 << 20


class Spool:
    """Groups of arrays, which can be gone through again and again."""

    def __init__(self) -> None:
        self._store = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115 (it lives with this)
        self._groups: list[list[tuple[int, np.dtype, tuple[int, ...], np.dtype]]] = []
        weakref.finalize(self, self._store.close)

    def __len__(self) -> int:
        return len(self._groups)

    def add(self, arrays: Sequence[np.ndarray]) -> None:
        self._groups.append([])
        self._store.seek(0, 2)
        for array in arrays:
            stored = np.ascontiguousarray(array)
            if stored.dtype == np.float64 and np.abs(stored).max(initial=0) < 1e30:
                single = stored.astype(np.float32)  # most rewards and counts lose nothing by it
                stored = single if np.array_equal(single, stored) else stored
            self._groups[-1].append((self._store.tell(), stored.dtype, stored.shape, array.dtype))
            try:
                self._store.write(stored.reshape(-1).view(np.uint8).data)
            except OSError as error:
                raise OutputError(
                    f"{tempfile.gettempdir()}: no room for the encoded log ({error}); set TMPDIR"
                ) from None

    def __iter__(self) -> Iterator[list[np.ndarray]]:
        for group in self._groups:
            arrays = []
            for place, stored, shape, wanted in group:
                self._store.seek(place)
                array = np.empty(shape, stored)
                self._store.readinto(array.reshape(-1).view(np.uint8).data)
                arrays.append(array.astype(wanted, copy=False))
            yield arrays
