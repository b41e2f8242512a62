"""The files of one task: in the output folder, or else in a temporary one."""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path

from fmdp_compile.core.storage.atomic import write_atomically
from fmdp_compile.core.storage.folder import OutputFolder
from fmdp_compile.formats.writing import Format

__all__ = ["EmittedFiles"]


class EmittedFiles:
    """`written` has the paths of each format so far."""

    def __init__(self, folder: OutputFolder | None) -> None:
        self._folder = folder
        self.written: dict[tuple[str, ...], list[Path]] = {}

    def write(
        self, forms: Sequence[Format], render: Callable[[Format], Mapping[str, str]]
    ) -> list[Path]:
        """The paths of these formats. Each is rendered once."""
        texts = {form.files: render(form) for form in forms if form.files not in self.written}
        files = {name: text for group in texts.values() for name, text in group.items()}
        if files and self._folder:
            if not self.written:
                self._folder.begin()
            self._folder.write(files)
        else:
            for name, text in files.items():
                write_atomically(self._home / name, text)
        self.written |= {form: [self._home / name for name in texts[form]] for form in texts}
        return [path for form in forms for path in self.written[form.files]]

    def keep(self) -> Path | None:
        """Make any files outlive this object, and say where they are."""
        if self.written and not self._folder:
            self._cleanup.detach()
        return self._home if self.written else None

    @cached_property
    def _home(self) -> Path:
        if self._folder:
            return self._folder.path
        path = tempfile.mkdtemp(prefix="fmdp-episode-")
        self._cleanup = weakref.finalize(self, shutil.rmtree, path, ignore_errors=True)
        return Path(path)
