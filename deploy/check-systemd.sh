#!/usr/bin/env bash
# Runs the demo from the units that `wattmesh deploy` writes, under systemd in a container without
# a network.
source deploy/checks.sh

has_progressed() {
  grep -qs progress /var/lib/wattmesh/coordinator/coordinator.log
}

all_ended() {
  [[ -z $(systemctl list-units --no-legend --state=active,activating,deactivating 'wattmesh-*') ]]
}

# start DEPLOY_OPTION...: as the units' first lines say.
start() {
  wattmesh deploy --out="$scratch/cluster" --overwrite "$@"
  cp -rT "$scratch/cluster/bundles" /etc/wattmesh
  chmod 755 /etc/wattmesh
  cp "$scratch"/cluster/systemd/* /etc/systemd/system
  mapfile -t units < <(ls "$scratch/cluster/systemd")
  systemctl daemon-reload
  systemctl enable --now "${units[@]}"
}

with_systemd() {
  trap 'journalctl --no-pager --lines=30 --unit="wattmesh-*"' ERR
  systemctl --version | sed -n 1p
  python -m venv /opt/wattmesh
  /opt/wattmesh/bin/pip install --quiet .
  ln -s /opt/wattmesh/bin/wattmesh /usr/local/bin
  cd "$scratch"

  start --slots=144
  eventually has_progressed
  systemctl kill --signal=KILL wattmesh-harbor
  eventually all_ended
  ! systemctl is-failed --quiet "${units[@]}" || fail "a unit failed."
  wattmesh gather /var/lib/wattmesh
  is_whole results/run-* || fail "the run is not whole."
  (($(grep -c '"started"' /var/lib/wattmesh/harbor/harbor.log) == 2)) || fail "no single restart."
  wattmesh audit results/run-*
  wattmesh replay /var/lib/wattmesh

  rm -r /var/lib/wattmesh /var/lib/private/wattmesh
  start --clock=wall --speed=60
  eventually wattmesh status /etc/wattmesh/harbor >/dev/null
  systemctl stop "${units[@]}"
}

if [[ ${1:-} == --guest ]]; then
  set -o errtrace
  with_systemd
else
  needs_root_and systemd-nspawn:systemd-container mmdebstrap:mmdebstrap
  offline_python "$scratch/root"
  copy_checkout "$scratch/root/srv/wattmesh"
  at_boot "$scratch/root" "deploy/check-systemd.sh --guest"
  # Without --register and --keep-unit it would need systemd on this machine too.
  boot systemd-nspawn --boot --directory="$scratch/root" --private-network --resolv-conf=off \
    --register=no --keep-unit --link-journal=no -- systemd.show_status=no systemd.unit=check.service
fi
