"""A systemd unit for each process."""

from wattmesh.bundles.containers import memory_limit_mib, subcommand
from wattmesh.bundles.key_files import SECRET_FILE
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
StateDirectory=wattmesh/{stem}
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


def unit_text(config: Config) -> str:
    stem, memory = file_stem(config.name), memory_limit_mib(config)
    return _UNIT.format(stem=stem, command=subcommand(config), secret=SECRET_FILE, memory=memory)
