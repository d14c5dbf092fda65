"""Builds follow the links in `wattmesh/` and take every data file. `make check-install` goes on to
install and run them."""

import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.containers import REPOSITORY
from wattmesh.storage.files import find_files


def built(kind, source, out):
    script = f"import sys, setuptools.build_meta as backend; backend.build_{kind}(sys.argv[1])"
    done = subprocess.run(
        [sys.executable, "-P", "-c", script, out], cwd=source, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    return next(out.iterdir())


@pytest.mark.parametrize("by_sdist", [False, True])
def test_a_wheel_from_the_images_context_holds_every_file(tmp_path, by_sdist):
    source = tmp_path / "context"
    lines = (REPOSITORY / ".dockerignore").read_text().splitlines()
    for name in (line[1:] for line in lines if line.startswith("!")):
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        if (REPOSITORY / name).is_dir():
            ignore = shutil.ignore_patterns("__pycache__", ".*")
            shutil.copytree(REPOSITORY / name, source / name, symlinks=True, ignore=ignore)
        else:
            shutil.copy(REPOSITORY / name, source / name)
    wanted = {str(path.relative_to(source)) for path in find_files(source / "wattmesh", "*")}
    assert {"wattmesh/protocol/codec.py", "wattmesh/inputs/demo.toml"} < wanted
    assert all(path.exists() for path in (source / "wattmesh").iterdir())
    if by_sdist:
        subprocess.run(["tar", "-xf", built("sdist", source, tmp_path / "sdist")], cwd=tmp_path)
        (source,) = tmp_path.glob("wattmesh-*")
    with zipfile.ZipFile(built("wheel", source, tmp_path / "wheel")) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == wanted
