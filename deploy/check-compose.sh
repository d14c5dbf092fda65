#!/usr/bin/env bash
# Runs the demo's compose file, and one that `wattmesh deploy` wrote, under a real Docker engine:
# this machine's, or else one in an emulated machine without a network.
source deploy/checks.sh

is_healthy() {
  [[ $(docker compose ps --format '{{.Health}}' "$1") == healthy ]]
}

# up_and_down SITE: it starts first, to be seen healthy while it waits for the others.
up_and_down() (
  export COMPOSE_PROJECT_NAME=wattmesh-check-$$ COMPOSE_PROGRESS=plain COMPOSE_ANSI=never
  trap 'docker compose down --volumes 2>/dev/null' EXIT
  docker compose up --detach "$1"
  eventually is_healthy "$1"
  timeout --foreground 1800 docker compose up
  docker compose ps --all --format '{{.Service}}: {{.Status}}' | tee "$scratch/ended"
  ! grep -qv 'Exited (0)' "$scratch/ended" || fail "a container did not end well."
  is_whole results/run-* || fail "$PWD/results holds no whole run."
)

wattmesh() {
  docker run --rm --network=none --user="$(id -u):$(id -g)" --volume="$PWD:/here" --workdir=/here \
    wattmesh-demo wattmesh "$@"
}

with_engine() {
  docker compose version
  DEPLOY_OPTIONS=--slots=12 up_and_down web
  wattmesh audit results/run-*
  wattmesh deploy deploy/check.toml --out=cluster --image=wattmesh-demo
  cd cluster
  up_and_down n
}

in_emulator() {
  needs_root_and qemu-system-x86_64:qemu-system-x86 mmdebstrap:mmdebstrap mkfs.ext4:e2fsprogs
  [[ $(uname -m) == x86_64 ]] || fail "the emulated machine needs an x86-64 host. Install Docker."
  local root=$scratch/root
  debian "$root" trixie \
    linux-image-cloud-amd64,systemd-sysv,udev,iptables,docker.io,docker-cli,docker-buildx,docker-compose
  copy_checkout "$root/srv/wattmesh"
  # No registry is in reach, so Debian's Python stands in for the Dockerfile's base image.
  offline_python "$scratch/base"
  tar --create --file="$root/srv/base.tar" --directory="$scratch/base" .
  at_boot "$root" "deploy/check-compose.sh --guest"
  mkfs.ext4 -q -d "$root" "$scratch/disk" 12G
  # Emulation is so slow that systemd would give up on the disk and on Docker.
  boot qemu-system-x86_64 -nodefaults -nographic -serial stdio -no-reboot -smp 2 -m 4G -cpu Westmere \
    -drive "file=$scratch/disk,format=raw,if=virtio,cache=unsafe" \
    -kernel "$root"/boot/vmlinuz-* -initrd "$root"/boot/initrd.img-* \
    -append "root=/dev/vda rw console=ttyS0 quiet panic=-1 systemd.unit=check.service \
      systemd.default_timeout_start_sec=infinity"
}

if [[ ${1:-} == --guest ]]; then
  docker import /srv/base.tar "$(grep -om1 'python:[^ ]*' deploy/Dockerfile)"
  with_engine
elif docker compose ls &>/dev/null; then
  copy_checkout "$scratch/checkout"
  cd "$scratch/checkout"
  with_engine
  echo "The check passed."
else
  echo "No Docker engine with Compose answers here. Starting one in an emulated machine."
  in_emulator
fi
