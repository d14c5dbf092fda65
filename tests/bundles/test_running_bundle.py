"""A bundle's process, seen from outside: its bound on memory, and how `status` finds it."""

import json
import shutil
import sys
from contextlib import closing, suppress

import pytest
import yaml
import zmq

from tests.bundles.test_deploy import wattmesh
from tests.containers import REPOSITORY
from tests.processes import (
    ENVIRONMENT,
    WATTMESH,
    Starter,
    free_ports,
    wait_for,
    write_small_scenario,
)
from wattmesh.bundles.bundle import read_bundle
from wattmesh.bundles.containers import memory_limit_mib
from wattmesh.hosts.process import growth_limit_mib
from wattmesh.inputs.demo import demo_scenario
from wattmesh.inputs.plan import make_plan
from wattmesh.model.errors import InputError
from wattmesh.protocol.keys import public_key_of
from wattmesh.status.status_client import ask

linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs /proc and `ulimit -d`")
CAPPED = ["sh", "-c", 'ulimit -d 1500000 && exec "$@"', "sh"]  # in case the bound fails


@pytest.fixture
def bundles(tmp_path):
    scenario = write_small_scenario(tmp_path / "small.toml", 4)
    names = ("coordinator", "site")
    places = [f"--address={n}=127.0.0.1:{p}" for n, p in zip(names, free_ports(2), strict=True)]
    wattmesh("deploy", scenario, "--out", tmp_path / "out", *places)
    return tmp_path / "out" / "bundles"


@pytest.fixture
def start(tmp_path):
    with closing(Starter(tmp_path)) as starter:
        yield starter


@linux
@pytest.mark.parametrize(("size", "frames"), [(2**22, 128), (2**10, 2**17)])
def test_a_message_of_too_many_frames_stops_the_process_and_not_the_run(
    bundles, start, size, frames
):
    command = [*CAPPED, *WATTMESH, "coordinator", bundles / "coordinator"]
    bounded = {"environment": ENVIRONMENT | {"WATTMESH_GROWTH_MIB": "32"}}
    victim, front, frame = start(*command, **bounded), read_bundle(bundles / "front"), bytes(size)
    victim.says("waiting for")
    with zmq.Context() as context, context.socket(zmq.DEALER) as peer:
        peer.linger, peer.sndhwm = 0, 1
        peer.curve_serverkey = front.network.peers["coordinator"].public_key.encode()
        peer.curve_publickey = public_key_of(front.secret_key).encode()
        peer.curve_secretkey = front.secret_key.encode()
        peer.connect(f"tcp://{front.network.peers['coordinator'].address}")

        def has_stopped():
            # ZeroMQ sends only whole messages, so an endless one is stood in for by huge ones.
            with suppress(zmq.Again):
                peer.send_multipart([frame] * frames, zmq.DONTWAIT, copy=False)
            return victim.process.poll() is not None

        wait_for(has_stopped, 60)
    assert "its memory grew by over 32 MiB" in victim.ends_with(1)

    agents = [start.wattmesh("agent", bundles / name) for name in ("front", "site")]
    for started in (start(*command, **bounded), *agents):
        assert "has finished" in started.ends_with(0)


@pytest.mark.parametrize("value", ["0", "1G", "-5"])
def test_a_bad_bound_is_explained(bundles, monkeypatch, value):
    monkeypatch.setenv("WATTMESH_GROWTH_MIB", value)
    with pytest.raises(InputError, match="Give a number of MiB"):
        wattmesh("agent", bundles / "front")


def test_each_launch_file_has_a_hard_limit_above_the_processes_own(bundles):
    out = bundles.parent
    assert growth_limit_mib(read_bundle(bundles / "site").spec.config) == 520
    assert "MemoryMax=1032M" in (out / "systemd" / "wattmesh-site.service").read_text()
    assert "memory: '1032Mi'" in (out / "kubernetes" / "wattmesh-site.yaml").read_text()
    own, demo = (
        yaml.safe_load((folder / "docker-compose.yml").read_text())["services"]
        for folder in (out, REPOSITORY)
    )
    assert own["site"]["mem_limit"] == "1032m"
    for config in (spec.config for spec in make_plan(demo_scenario()).specs):
        assert int(demo[config.name]["mem_limit"].removesuffix("m")) >= memory_limit_mib(config)


@linux
@pytest.mark.parametrize("form", ["--state kept", "--state={}/kept"])
def test_status_finds_a_state_kept_elsewhere_and_the_bundle_is_untouched(
    tmp_path, bundles, start, form
):
    bundle, http = bundles / "front", f"--http=127.0.0.1:{free_ports(1)[0]}"
    before = set(bundles.rglob("*"))
    words = [word.format(tmp_path) for word in form.split()]
    start.wattmesh("agent", bundle, *words, http, cwd=tmp_path).says("serving")
    for place in (bundle, bundles.parent):
        (found,) = json.loads(wattmesh("status", place, "--json"))
        assert found["status"]["process"] == "front"
    assert set(bundles.rglob("*")) == before

    shutil.copytree(tmp_path / "kept", bundle / "state")  # as an earlier start would leave it
    assert len(ask(str(bundle))) == 1
    wattmesh("deploy", tmp_path / "small.toml", "--out", tmp_path / "other")
    for other, name in ((bundles, "site"), (tmp_path / "other" / "bundles", "front")):
        with pytest.raises(InputError, match=f"sudo wattmesh status /var/lib/wattmesh/{name}"):
            ask(str(other / name))
