"""A folder imports only from those below it, and the state machines import nothing that does I/O.

Import checkers follow folders on disk, and cannot see these folders as one package.
"""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
FLOORS = [
    ["model"],
    ["protocol"],
    ["agents", "coordinator", "inputs"],
    ["runtime"],
    ["studies"],
    ["api"],
    ["cli"],
]
FLOOR_OF = {folder: floor for floor, folders in enumerate(FLOORS) for folder in folders}
WITHOUT_IO = {"agents", "coordinator", "model"}
IO_MODULES = {
    *("asyncio", "io", "logging", "os", "pathlib", "socket", "sqlite3", "structlog"),
    *("subprocess", "sys", "threading", "time", "zmq"),
}
PURE_PROTOCOL = {"configs", "events", "messages", "records"}


def imports(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Each import's line, and its absolute name in parts."""
    package = ["wattmesh", *path.relative_to(ROOT).parts[:-1]]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            module = node.module.split(".") if node.module else []
            yield from ((node.lineno, [*base, *module, alias.name]) for alias in node.names)


def fault(folder: str, name: list[str]) -> str | None:
    if name[0] != "wattmesh":
        return "does I/O" if folder in WITHOUT_IO and name[0] in IO_MODULES else None
    target = name[1] if len(name) > 1 else folder
    if target != folder and FLOOR_OF.get(target, len(FLOORS)) >= FLOOR_OF[folder]:
        return f"is not below {folder}/"
    if folder in WITHOUT_IO and target == "protocol" and name[2] not in PURE_PROTOCOL:
        return "does I/O"
    return None


def main() -> None:
    faults = [
        f"{path.relative_to(ROOT)}:{line}: {'.'.join(name)} {cause}"
        for folder in FLOOR_OF
        for path in sorted((ROOT / folder).rglob("*.py"))
        for line, name in imports(path)
        if (cause := fault(folder, name))
    ]
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()
