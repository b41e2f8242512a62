"""Versioned archives: a JSON header and numpy arrays in one ``.npz`` file, never pickled."""

import io
import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.storage.json_data import check_version

__all__ = ["pack", "unpack"]


def pack(
    kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> bytes:
    """The bytes of an archive. Equal contents give equal bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        text = json.dumps({"kind": kind, "format": version, **header})
        archive.writestr(zipfile.ZipInfo("header.json"), text)
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    return buffer.getvalue()


def unpack(path: Path, kind: str, version: int) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Read an archive of this `kind`, up to this format `version`. Checksums catch damage."""
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(archive.read("header.json"))
            arrays = {
                name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)))
                for name in archive.namelist()
                if name != "header.json"
            }
        stored_kind = header["kind"]
        stored = int(header["format"])
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except Exception as error:  # zipfile and numpy raise a dozen kinds on damaged bytes
        raise InputError(f"{path}: the {kind} is damaged ({error})") from None
    if stored_kind != kind:
        raise InputError(f"{path}: this is a {stored_kind}, not a {kind}")
    check_version(path, kind, stored, version)
    return header, arrays
