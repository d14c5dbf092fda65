"""A systemd unit for each process."""

from posixpath import normpath

from wattmesh.bundles.connector_needs import Needs
from wattmesh.bundles.containers import memory_limit_mib, subcommand
from wattmesh.bundles.key_files import SECRET_FILE
from wattmesh.inputs.credentials import credential_name
from wattmesh.model.text import file_stem
from wattmesh.protocol.configs import Config

_UNIT = """\
# Copy bundles/{stem} to /etc/wattmesh/{stem} and this file to /etc/systemd/system, then:
#   systemctl enable --now wattmesh-{stem}
# It needs `wattmesh` in /usr/local/bin. Its state is in /var/lib/wattmesh/{stem}.
[Unit]
Description=wattmesh {command} ({stem})
Wants=network-online.target
After=network-online.target
StartLimitIntervalSec=0

[Service]
Type=exec
ExecStart=/usr/bin/env wattmesh {command} /etc/wattmesh/{stem} \\
    --state=${{STATE_DIRECTORY}} --key=${{CREDENTIALS_DIRECTORY}}/{secret}
LoadCredential={secret}:/etc/wattmesh/{stem}/{secret}
{needs}StateDirectory=wattmesh/{stem}
Restart=on-failure
RestartSec=2
# 2 is bad input, which a restart cannot mend. 130 is a clean stop on a signal.
RestartPreventExitStatus=2
SuccessExitStatus=130
MemoryMax={memory}M
DynamicUser=yes
CapabilityBoundingSet=
PrivateDevices=yes
ProtectHome=yes
ProtectControlGroups=yes
ProtectKernelModules=yes
ProtectKernelTunables=yes
RestrictNamespaces=yes
SystemCallArchitectures=native

[Install]
WantedBy=multi-user.target
"""


def unit_text(config: Config, needs: Needs) -> str:
    stem, memory = file_stem(config.name), memory_limit_mib(config)
    lines = []
    if needs.variables:
        lines += [
            f"# Only root need read this. Give it NAME=VALUE for: {' '.join(needs.variables)}",
            f"EnvironmentFile=-/etc/wattmesh/{stem}.env",
        ]
    for path in needs.private_files:
        # A percent sign would begin one of systemd's specifiers, and a backslash join two lines.
        if path.isprintable() and not path.endswith("\\"):
            source = normpath(f"/etc/wattmesh/{stem}/{path}")
            lines.append(f"LoadCredential={credential_name(path)}:{source}".replace("%", "%%"))
    own = "".join(f"{line}\n" for line in (*lines, *needs.service))
    command = subcommand(config)
    return _UNIT.format(stem=stem, command=command, secret=SECRET_FILE, memory=memory, needs=own)
