"""What `deploy` and `keygen` write, and what they and the bundles refuse."""

import base64
import json
import shutil
import socket
import stat
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from typer.testing import CliRunner

from tests.containers import REPOSITORY
from tests.processes import write_small_scenario
from wattmesh.bundles.bundle import read_bundle, readdressed
from wattmesh.bundles.containers import yaml_text
from wattmesh.cli.app import app
from wattmesh.model.errors import InputError
from wattmesh.model.text import file_stem

FRONT, SITE = '<b>&"x ${HOME} %i', "../a=1"


def wattmesh(*words):
    result = CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def passes(tool, *words):
    path = shutil.which(tool, path=Path(sys.executable).parent) or shutil.which(tool)
    if path is None:
        pytest.skip(f"{tool} is not installed")
    result = subprocess.run([path, *words], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


def secret_of(bundle):
    return json.loads((bundle / "key.secret").read_text())["secret_key"]


@pytest.fixture
def deploy(tmp_path):
    scenario = write_small_scenario(tmp_path / "small.toml", 4)

    def deploy(*options):
        wattmesh("deploy", scenario, "--out", tmp_path / "out", *options)
        return tmp_path / "out" / "bundles"

    return deploy


@pytest.fixture(scope="module")
def oddly_named(tmp_path_factory):
    folder = tmp_path_factory.mktemp("odd")
    scenario = write_small_scenario(folder / "small.toml", 4, FRONT, SITE)
    wattmesh("deploy", scenario, "--out", folder / "out", f"--address={SITE}=[::1]:9")
    return folder / "out"


def test_a_bundle_holds_only_its_own_data_and_secret(deploy):
    bundles = deploy()
    contents = {
        bundle.name: b"".join(path.read_bytes() for path in bundle.iterdir())
        for bundle in bundles.iterdir()
    }
    private = [
        ("front", "317.25"),
        ("front", "demand_mw"),
        ("site", "43.75"),
        ("site", "buy_price"),
    ]
    for owner, text in private + [(name, secret_of(bundles / name)) for name in contents]:
        assert [name for name in contents if text.encode() in contents[name]] == [owner]
    for path in (*bundles.glob("*/key.secret"), *bundles.parent.glob("kubernetes/*")):
        assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert stat.S_IMODE(bundles.stat().st_mode) == 0o700


def test_listeners_are_on_loopback_unless_told_otherwise(deploy):
    bundles = deploy("--address=site=east.example.org:7000", "--listen=site=0.0.0.0:7001")
    coordinator, front, site = (read_bundle(bundles / n) for n in ("coordinator", "front", "site"))
    assert coordinator.network.listen == "127.0.0.1:7400"
    assert (site.network.listen, front.network.listen) == ("0.0.0.0:7001", None)
    assert front.network.peers["site"].address == "east.example.org:7000"
    moved = readdressed(front, ["site=west.example.org:1"], None)
    assert [peer.address for peer in moved.peers.values()] == [
        "127.0.0.1:7400",
        "west.example.org:1",
    ]


def test_a_site_hands_over_only_its_public_key(tmp_path, deploy):
    own = tmp_path / "own"
    public_key = wattmesh("keygen", own).strip()
    with pytest.raises(InputError, match="already exists"):
        wattmesh("keygen", own)
    with pytest.raises(InputError, match="this is a secret key"):
        deploy(f"--public-key=site={own / 'key.secret'}")
    bundles = deploy(f"--public-key=site={public_key}")
    assert read_bundle(bundles / "front").network.peers["site"].public_key == public_key
    with pytest.raises(InputError, match="Copy here the key"):
        read_bundle(bundles / "site")
    with pytest.raises(InputError, match="wrong or stale"):
        read_bundle(bundles / "site", bundles / "front" / "key.secret")
    assert read_bundle(bundles / "site", own / "key.secret").secret_key == secret_of(own)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        (["--address=nobody=a:1"], "NAME is one of coordinator, site"),
        (["--address=front=a:1"], "NAME is one of coordinator, site"),
        (["--address=site=a"], "not HOST:PORT"),
        (["--address=site=0.0.0.0:1"], "nobody can dial site"),
        (["--address=site=a:1", "--address=site=b:1"], "names site twice"),
        (["--address=site=a:1", "--address=coordinator=a:1"], "have one address"),
        ([f"--public-key={name}={'a' * 40}" for name in ("site", "front")], "have one key"),
        (["--public-key=site=missing"], "missing: No such file"),
        (["--first-port=65535"], "give a port from 1 to 65534"),
        (["--image=${X}"], "not an image's name"),
    ],
)
def test_a_bad_option_is_explained_and_nothing_is_written(tmp_path, deploy, options, error):
    with pytest.raises(InputError, match=error):
        deploy(*options)
    assert not (tmp_path / "out").exists()


def test_keys_are_replaced_only_when_asked_and_results_never(deploy):
    site = deploy() / "site"
    first = secret_of(site)
    with pytest.raises(InputError, match="--overwrite"):
        deploy()
    deploy("--keep")
    assert secret_of(site) == first
    deploy("--overwrite")
    assert secret_of(site) != first
    (site / "state").mkdir()
    with pytest.raises(InputError, match="holds a process's results"):
        deploy("--overwrite")


@pytest.mark.parametrize(
    ("old", "new", "error"),
    [
        ('"format": 1', '"format": 2', "its format is 2"),
        ('"site"', '"sight"', "peers.site is missing"),
        ("127.0.0.1:7401", "127.0.0.1", "peers.site.address: not HOST:PORT"),
        ('"public_key": "', '"public_key": "x', "peers.coordinator.public_key: not a key"),
        ("{", "", "not valid JSON"),
    ],
)
def test_a_badly_edited_bundle_names_the_fault(deploy, old, new, error):
    path = deploy() / "front" / "network.json"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"network.json: {error}"):
        wattmesh("agent", path.parent)


def test_the_wrong_folder_or_command_is_explained(deploy):
    bundles = deploy()
    with pytest.raises(InputError, match="is not a bundle"):
        wattmesh("agent", bundles)
    with pytest.raises(InputError, match="Use `wattmesh coordinator`"):
        wattmesh("agent", bundles / "coordinator")


def test_no_site_name_reaches_a_launch_file_or_leaves_the_folder(oddly_named):
    bundles = {path.name for path in (oddly_named / "bundles").iterdir()}
    assert bundles == {"coordinator", file_stem(FRONT), file_stem(SITE)}
    for path in (*oddly_named.glob("*.yml"), *oddly_named.glob("[ks]*/*")):
        assert not any(text in path.read_text() for text in ("<b>", "{HOME}", "%i", "../"))
    services = yaml.safe_load((oddly_named / "docker-compose.yml").read_text())["services"]
    words = services[file_stem(FRONT)]["command"]
    given = [word.removeprefix("--address=") for word in words if word.startswith("--address=")]
    network = readdressed(read_bundle(oddly_named / "bundles" / file_stem(FRONT)), given, None)
    assert network.peers[SITE].address == f"{file_stem(SITE)}:7400"


def unquoted(text):
    return {t.value for t in yaml.scan(text) if isinstance(t, yaml.ScalarToken) and t.plain}


def test_text_that_some_yaml_reader_takes_for_something_else_is_quoted():
    words = "n Y no On OFF true null ~ 1e3 0o7 0x1F 0b1 1_0 +_1 -.5 .inf .NaN 1:30 2025-1-2 << ="
    document = {word: [word] for word in ("", *words.split())}
    text = yaml_text("", document, {"north": [7, True]})
    assert unquoted(text) == {"north", "7", "true"}
    assert next(yaml.safe_load_all(text)) == document


def test_such_names_are_quoted_in_every_launch_file(tmp_path):
    wattmesh("deploy", REPOSITORY / "deploy" / "check.toml", "--out", tmp_path, "--image=1e3")
    texts = [path.read_text() for path in tmp_path.rglob("*.y*ml")]
    assert all(any(f"'{word}'" in text for text in texts) for word in ("n", "y", "1e3"))
    assert not any(unquoted(text) & {"n", "y", "1e3"} for text in texts)


def test_the_health_check_follows_healthz_without_python(oddly_named):
    demo, own = (
        yaml.safe_load((folder / "docker-compose.yml").read_text())["services"]["coordinator"]
        for folder in (REPOSITORY, oddly_named)
    )
    assert demo["healthcheck"] == own["healthcheck"]
    _, *words = own["healthcheck"]["test"]
    assert "python" not in " ".join(words)
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        words = [word.replace("7480", str(server.getsockname()[1])) for word in words]
        for answer, status in ((b"HTTP/1.0 200 OK", 0), (b"HTTP/1.0 503 No", 1), (b"", 1)):
            with subprocess.Popen(words) as check, server.accept()[0] as client:
                with client.makefile("rb") as request:
                    assert [next(request), next(request)] == [
                        b"HEAD /healthz HTTP/1.0\r\n",
                        b"\r\n",
                    ]
                client.sendall(answer + b"\r\nContent-Length: 200\r\n\r\n")
            assert check.returncode == status


def test_the_compose_files_fit_their_schema(oddly_named):
    paths = [folder / "docker-compose.yml" for folder in (REPOSITORY, oddly_named)]
    passes("check-jsonschema", "--builtin-schema", "vendor.compose-spec", *paths)


def test_the_dockerfile_passes_its_linter():
    passes("hadolint", REPOSITORY / "deploy" / "Dockerfile")


def test_the_units_pass_systemds_check(oddly_named):
    assert "wattmesh" not in passes("systemd-analyze", "verify", *oddly_named.glob("systemd/*"))


def test_the_manifests_fit_their_schemas_and_carry_whole_bundles(tmp_path, oddly_named):
    paths = list(oddly_named.glob("kubernetes/*"))
    for path in paths:
        (bundle := tmp_path / path.stem).mkdir()
        for manifest in yaml.safe_load_all(path.read_text()):
            for name, content in manifest.get("data", {}).items():
                (bundle / name).write_bytes(base64.b64decode(content))
        assert path.stem == f"wattmesh-{file_stem(read_bundle(bundle).spec.config.name)}"
    assert passes("kubernetes-validate", "--strict", *paths).count("passed") == 14


def test_the_demos_containers_are_confined_and_can_write_their_volumes():
    services = yaml.safe_load((REPOSITORY / "docker-compose.yml").read_text())["services"]
    folders = (REPOSITORY / "deploy" / "Dockerfile").read_text().split()
    bundles = [volume.split(":")[1] for volume in services["setup"]["volumes"]]
    assert set(bundles) <= set(folders)
    for name in (Path(bundle).name for bundle in bundles):
        service = services[name]
        assert (service["user"], service["restart"]) == ("10001:10001", "on-failure")
        assert service["volumes"] == [f"{name}-bundle:/bundle:ro", f"{name}-state:/state"]
        assert name in services["results"]["depends_on"]
