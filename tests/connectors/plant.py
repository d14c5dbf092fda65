"""One connector by itself, and the real Slurm and the stand-in battery to try it on."""

import math
import time
from contextlib import contextmanager
from unittest.mock import patch

import pytest

from examples.closed_loop.private_slurm import PACKAGES, PrivateSlurm, missing_programs
from tests.processes import free_ports
from tests.virtual_cluster import live_document
from wattmesh.inputs.loader import build_scenario
from wattmesh.live.connectors.base import Instruction
from wattmesh.live.connectors.registry import make_connectors
from wattmesh.live.connectors.slurm.keeper import Keeper
from wattmesh.live.wall_plan import WallOptions, plan_on_wall_clock


def made(folder, table, **keys):
    """For a back end with five-minute slots, 10 MW of servers and a battery of 6 MW."""
    document = live_document(back_end={"connector": [table], **keys})
    scenario = build_scenario(document, folder, live=True)
    plan, _ = plan_on_wall_clock(scenario, WallOptions(start_seconds=1_893_456_000, actuate=True))
    spec = next(spec for spec in plan.specs if spec.config.name == "site")
    return make_connectors(spec, folder)[table["kind"]]


def instruction(*caps, seconds=3_000, other_mw=0.0, spare_mwh=math.inf, **point):
    now = time.time()
    point = {"run_mw": 0.0, "charge_mw": 0.0, "discharge_mw": 0.0} | point
    return Instruction(
        point, now, now + min(seconds, 300), now + seconds, caps, other_mw, spare_mwh, caps
    )


class Rig:
    """The connector, with a keeper that takes each step in this process."""

    def __init__(self, slurm, folder, **settings):
        table = {"kind": "slurm", "partitions": ["batch"], "conf": str(slurm.conf)}
        table |= {"watts_per_cpu": 1e6, "watts_per_gpu": 3e6, "timeout_seconds": 60}
        self.connector = made(folder, table | settings, queue_mwh=50)
        self.folder = folder / "connector-slurm"

    def give(self, *caps, **point):
        """To a new keeper, which knows only what the last one stored."""
        with patch("wattmesh.live.connectors.slurm.connector._start_keeper"):
            self.connector.apply(instruction(*caps, **point))
        self.keeper = Keeper(self.folder)
        assert self.keeper.step(), self.keeper.state.faults


@contextmanager
def real_slurm(cpus=16):
    if missing := missing_programs():
        pytest.skip(f"{missing[0]} is not installed. Debian has it in: {PACKAGES}")
    with PrivateSlurm(cpus, free_ports(20)[-2:]) as slurm:
        yield slurm


def stand_in(**options):
    """Of 10 MWh and 6 MW, half full."""
    for module in ("pymodbus", "sunspec2"):
        pytest.importorskip(module, reason=f"{module} is not installed: it is in wattmesh[test]")
    from examples.closed_loop.battery import Battery

    return Battery(**{"size_mwh": 10, "level_mwh": 5, "rate_mw": 6} | options)


def jobs_in(slurm, state, partition="batch"):
    listed = slurm("squeue", "-hr", f"--states={state}", f"--partition={partition}", "-o%i %j")
    return {line.split()[0] for line in listed.splitlines() if "wattmesh-timer" not in line}


def state_of(slurm, partition="batch"):
    return slurm("sinfo", "-h", f"--partition={partition}", "-o%a").strip()
