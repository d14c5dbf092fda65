# shellcheck shell=bash
# What the check-*.sh scripts share. Each runs at the top of the repository.
set -euo pipefail

python=${PYTHON:-python3}
cache=${XDG_CACHE_HOME:-$HOME/.cache}/wattmesh
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

fail() {
  echo "error: $*" >&2
  exit 1
}

# needs_root_and PROGRAM:PACKAGE...
needs_root_and() {
  ((EUID == 0)) || fail "this check builds a Debian system. Run it as root."
  for pair; do
    command -v "${pair%:*}" >/dev/null || fail "${pair%:*} is missing. Install ${pair#*:}."
  done
}

# copy_checkout FOLDER: as it stands, with uncommitted changes and without what git ignores.
copy_checkout() {
  mkdir -p "$1"
  git ls-files -z --cached --others --exclude-standard |
    tar --create --null --files-from=- --ignore-failed-read | tar --extract --directory="$1"
}

# debian FOLDER SUITE PACKAGE,...: a system's files. The download is kept for the next check.
debian() {
  local archive
  archive=$cache/$2-$(cksum <<<"$3" | cut -d' ' -f1).tar
  if [[ ! -f $archive ]]; then
    mkdir -p "$cache"
    mmdebstrap --quiet --variant=minbase --format=tar --include="$3" "$2" "$archive.part"
    mv "$archive.part" "$archive"
  fi
  mkdir "$1"
  tar --extract --numeric-owner --file="$archive" --directory="$1"
}

# offline_python FOLDER: Debian 12 with systemd, whose pip can install wattmesh with no network.
offline_python() {
  debian "$1" bookworm python3-venv,python-is-python3,systemd-sysv,dbus
  copy_checkout "$scratch/wanted"
  "$python" -m pip download --quiet --python-version=3.11 --only-binary=:all: \
    --platform="manylinux"{2014,_2_28}"_$(uname -m)" \
    --dest="$1/var/cache/wheels" setuptools "$scratch/wanted"
  printf '%s\n' '[install]' no-index=yes find-links=/var/cache/wheels >"$1/etc/pip.conf"
}

# at_boot FOLDER COMMAND: booted into check.service, the system runs it, and powers off.
at_boot() {
  cat >"$1/etc/systemd/system/check.service" <<UNIT
[Unit]
Wants=multi-user.target
After=multi-user.target
SuccessAction=poweroff-force
FailureAction=poweroff-force

[Service]
Type=oneshot
User=root
WorkingDirectory=/srv/wattmesh
ExecStart=/bin/bash -c '$2 && echo "The check passed."'
StandardOutput=tty
UNIT
  ln -sf /dev/null "$1/etc/systemd/system/getty.target"
  ln -sf /dev/null "$1/etc/resolv.conf"
  echo "127.0.0.1 localhost" >"$1/etc/hosts"
}

# boot COMMAND...: a machine's exit status says nothing of what ran in it, so read its console.
boot() {
  timeout --foreground 3600 "$@" </dev/null | tee "$scratch/console"
  grep -q "The check passed" "$scratch/console" || fail "the check failed in the machine: see above."
}

# eventually COMMAND...
eventually() {
  for _ in {1..900}; do
    "$@" && return
    sleep 1
  done
  fail "this never held: $*"
}

# is_whole FOLDER: whether it holds a finished run and its report.
is_whole() {
  grep -q '"complete": true' "$1/summary.json" && test -s "$1/report.html"
}
