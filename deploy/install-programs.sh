#!/usr/bin/env bash
# install-programs.sh PROGRAM=PACKAGE[,PACKAGE]...
# Installs the Debian packages of those programs that are missing. Their services are neither
# started nor enabled, since tests and examples start private ones.
set -euo pipefail

missing=()
for pair in "$@"; do
  IFS=, read -ra packages <<<"${pair#*=}"
  PATH="$PATH:/usr/sbin" command -v "${pair%%=*}" >/dev/null || missing+=("${packages[@]}")
done
((${#missing[@]})) && command -v apt-get >/dev/null || exit 0
((EUID == 0)) || exec sudo "$0" "$@"

echo "Installing ${missing[*]}" >&2
policy=/usr/sbin/policy-rc.d # its status 101 forbids a package to start its service
if [[ ! -e $policy ]]; then
  trap 'rm -f "$policy"' EXIT
  printf '#!/bin/sh\nexit 101\n' >"$policy"
  chmod +x "$policy"
fi
apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "${missing[@]}" >/dev/null
for package in "${missing[@]}"; do
  systemctl disable "$package.service" &>/dev/null || true
done
