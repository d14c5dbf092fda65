"""For the Makefile: `lowest` prints pip's pins of the floors, and `newest` a Python's path."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path


def lowest() -> str:
    project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
    floors = project["dependencies"] + project["optional-dependencies"]["dask"]
    return "\n".join(floor.replace(">=", "==") for floor in floors)


def newest() -> str:
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]
    found = [(tuple(sys.version_info[:3]), sys.executable)]
    for path in (path for folder in folders for path in folder.glob("python3.*")):
        if re.fullmatch(r"python3\.\d+", path.name) and os.access(path, os.X_OK):
            # A shim of pyenv's answers only for the versions that are selected.
            said = subprocess.run([path, "--version"], capture_output=True, text=True).stdout
            found.append((tuple(map(int, re.findall(r"\d+", said)[:3])), str(path)))
    return max(found)[1]


if __name__ == "__main__":
    print({"lowest": lowest, "newest": newest}[sys.argv[1]]())
