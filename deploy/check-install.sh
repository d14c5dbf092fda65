#!/usr/bin/env bash
# Each way of installing gives every file and runs the demo, and pyright reads an editable install.
source deploy/checks.sh

pyright=$PWD/.venv/bin/pyright
checkout=$scratch/checkout
bin=$scratch/venv/bin
copy_checkout "$checkout"
cd "$scratch"
git -C checkout init --quiet
git -C checkout add --all
git -C checkout -c user.name=check -c user.email=check@example.org commit --quiet --message=check
"$python" -m venv venv
"$bin/pip" install --quiet build

files() { (cd "$1" && find -L wattmesh -type f -not -name '*.pyc' | sort); }

# check NAME WHAT: nothing that an earlier build left may make up for a missing file.
check() {
  echo "== $1"
  git -C checkout clean --quiet -dfx
  "$bin/pip" uninstall --quiet --quiet --yes wattmesh
  "$bin/pip" install --quiet "$2"
  diff <(files checkout) <(files venv/lib/python3.*/site-packages)
  "$bin/wattmesh" run --slots=12 --out="runs/$1" >/dev/null
  "$bin/wattmesh" audit "runs/$1" >/dev/null
  test -s "runs/$1/report.html"
}

"$bin/python" -m build --wheel --outdir=direct checkout >build.log
git -C checkout clean --quiet -dfx
"$bin/python" -m build --outdir=dist checkout >build.log # an sdist, and a wheel from it
check wheel direct/*.whl
check sdist dist/*.tar.gz
check wheel-from-sdist dist/*.whl
check git "git+file://$checkout"

# What .dockerignore lets through. `make check-compose` has Docker itself build the image.
mkdir context
sed -n 's/^!//p' checkout/.dockerignore | tar -cC checkout --files-from=- | tar -xC context
check docker-context ./context

check folder "$checkout"
(cd checkout && "$bin/python" -c 'from wattmesh import api; api.run')

echo "== editable"
"$bin/pip" install --quiet --editable "$checkout"
mkdir user
cat >user/script.py <<'PYTHON'
from typing import assert_type

from wattmesh import api
from wattmesh.agents import back_end
from wattmesh.coordinator import machine
from wattmesh.protocol.keys import KeyPair, new_key_pair

assert_type(new_key_pair(), KeyPair)
print(api.run, back_end.__name__, machine.__name__)
PYTHON
cp user/script.py checkout/tests/test_script.py
(cd user && "$bin/python" script.py >/dev/null && "$pyright" --pythonpath "$bin/python" script.py)
ln -s "$scratch/venv" checkout/.venv
(cd checkout && "$pyright" --pythonpath "$bin/python" tests/test_script.py)
echo "The check passed."
