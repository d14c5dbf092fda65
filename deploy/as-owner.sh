#!/bin/sh
# as-owner.sh FILE FOLDER COMMAND...
# Docker makes a missing host folder as root. Give FOLDER to the owner of FILE, then give up root
# and run COMMAND as that user, so that the results belong to whoever has the checkout.
set -eu
user=$(stat -c %u "$1")
group=$(stat -c %g "$1")
chown "$user:$group" "$2"
shift 2
exec setpriv --reuid="$user" --regid="$group" --clear-groups "$@"
