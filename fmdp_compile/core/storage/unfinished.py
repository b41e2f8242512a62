"""Keeps any command from writing over the checkpoint of an interrupted run."""

from fmdp_compile.core.errors import OutputError
from fmdp_compile.core.storage.archive import unpack
from fmdp_compile.core.storage.folder import OutputFolder

__all__ = ["CHECKPOINT", "CHECKPOINT_FORMAT", "refuse_to_lose"]

CHECKPOINT = "checkpoint.npz"
CHECKPOINT_FORMAT = 3


def refuse_to_lose(folder: OutputFolder) -> None:
    """Refuse to start afresh over the checkpoint of an interrupted run."""
    path = folder.path / CHECKPOINT
    if folder.force or not path.exists():
        return
    folder.check([CHECKPOINT])
    header, _ = unpack(path, "checkpoint", CHECKPOINT_FORMAT)
    if header["steps"] and not header["finished"]:
        raise OutputError(
            f"{path} holds an unfinished run; carry on with learn --resume, choose another --out, "
            "or discard it with --force"
        )
