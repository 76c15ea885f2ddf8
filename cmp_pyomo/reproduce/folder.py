"""The folder of one experiment. Only the files that its own list names are ever replaced."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from cmp_pyomo.core.errors import InputError
from cmp_pyomo.io.files import PathLike, replacing, write_text
from cmp_pyomo.io.tables.writer import write_csv

_LIST = "reproduce.json"
_SOLVES = "solves"


class Folder:
    """It must be new, empty but for hidden files, or from an earlier run of this experiment."""

    def __init__(self, path: PathLike, experiment: str) -> None:
        try:
            self.path, self._experiment = Path(path), experiment
        except TypeError:
            raise InputError(f"out is {path!r}. Give the name of a folder.") from None
        try:
            self._files = self._own_files()
            (self.path / _SOLVES).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot write to the folder {path}: {error.strerror}. Choose another with --out."
            ) from None
        self._note(self._files)

    def recall(self, key: str) -> dict[str, Any] | None:
        """What an earlier run found for this task. A damaged file counts as none."""
        stored = _document(self.path / _SOLVES / f"{key}.json")
        return stored.get("found") if stored.get("key") == key else None

    def keep(self, key: str, found: Mapping[str, Any]) -> None:
        write_text(self.path / _SOLVES / f"{key}.json", json.dumps({"key": key, "found": found}))

    def publish(self, files: Mapping[str, pd.DataFrame | str | bytes]) -> None:
        """Write the `files`, and remove those of an earlier run that would now mislead."""
        for name in files.keys() - self._files:
            if os.path.lexists(self.path / name):
                raise InputError(
                    f"{self.path / name} was not written by reproduce, and would be overwritten. "
                    "Move it and run again: the finished solves are kept."
                )
        self._note(self._files | files.keys())
        for name, content in files.items():
            if isinstance(content, str):
                write_text(self.path / name, content)
            elif isinstance(content, bytes):
                with replacing(self.path / name) as draft:
                    draft.write_bytes(content)
            else:
                write_csv(content, self.path / name)
        for name in self._files - files.keys():
            (self.path / name).unlink(missing_ok=True)
        self._note(set(files))

    def _own_files(self) -> set[str]:
        present = set(os.listdir(self.path)) if self.path.exists() else set()
        listed = _document(self.path / _LIST)
        if listed.get("experiment") == self._experiment and isinstance(listed.get("files"), list):
            return {name for name in present if name in listed["files"]}
        if others := sorted(name for name in present if not name.startswith(".")):
            raise InputError(
                f"The folder {self.path} holds {others[0]}, and is not from an earlier "
                f"`reproduce {self._experiment}`. Give a new or empty folder with --out."
            )
        return set()

    def _note(self, files: set[str]) -> None:
        self._files = files
        listed = {"experiment": self._experiment, "files": sorted(files)}
        write_text(self.path / _LIST, json.dumps(listed, indent=1) + "\n")


def _document(path: Path) -> dict[str, Any]:
    try:
        document = json.loads(path.read_text("utf-8"))
    except (OSError, ValueError):
        return {}
    return document if isinstance(document, dict) else {}
