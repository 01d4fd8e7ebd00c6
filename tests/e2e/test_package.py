"""The .deb, unpacked, and the files of docker/."""

import json
import os
import re
import subprocess
from pathlib import Path

import pytest
import yaml
from harness import PROGRAM, ROOT, SANITIZED, free_address, peer, prometheus, run, wait_for

DOCKER = ROOT / "docker"


def output(*command):
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    """Its files, with those that control it in DEBIAN/."""
    if SANITIZED:
        pytest.skip("a sanitized build is not packaged")
    folder = tmp_path_factory.mktemp("package")
    output("cpack", "--config", Path(PROGRAM).parent / "CPackConfig.cmake", "-B", folder)
    output("dpkg-deb", "--raw-extract", *folder.glob("*.deb"), folder / "root")
    return folder / "root"


def test_the_unit_names_files_of_the_package(package):
    unit = (package / "usr/lib/systemd/system/silverback.service").read_text().splitlines()
    assert "User=silverback" in unit
    program, *_, settings = next(line for line in unit if "ExecStart" in line).split("=")[1].split()
    version = output(f"{package}{program}", "--version").split()[1]
    assert f"Version: {version}\n" in (package / "DEBIAN/control").read_text()
    assert Path(f"{package}{settings}").is_file()
    assert (package / "DEBIAN/conffiles").read_text().split() == [settings]
    output("protoc", f"-I{package}/usr/include", "-o/dev/null", "silverback/v1/service.proto")


def test_a_program_builds_against_it_and_writes_and_reads(package, server, tmp_path):
    source, build = package / "usr/share/doc/silverback/examples/cpp", tmp_path / "build"
    output("cmake", "-GNinja", "-S", source, "-B", build, f"-DCMAKE_PREFIX_PATH={package}/usr")
    output("cmake", "--build", build)
    printed = output(build / "write_and_read", server.grpc)
    assert printed.split()[1::2] == ["20", "20.25", "20.5"]


def test_the_compose_file_mounts_files_that_exist():
    services = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"].values()
    mounts = [volume.split(":")[0] for service in services for volume in service.get("volumes", [])]
    files = [mount for mount in mounts if mount.startswith(".")]
    assert files and all((DOCKER / file).is_file() for file in files)


def test_the_nodes_of_the_other_compose_file_get_as_far_as_their_folders():
    services = yaml.safe_load((DOCKER / "compose.cluster.yaml").read_text())["services"]
    nodes = [service for service in services.values() if "build" in service]
    for node in nodes:
        hosts = re.findall(r"nats://([^:]+):4222", node["environment"]["SILVERBACK_CLUSTER"])
        assert len(hosts) == 3 and all(
            "--jetstream" in services[host]["entrypoint"] for host in hosts
        )
        environment = (
            os.environ | node["environment"] | {"SILVERBACK_DATA_DIR": os.devnull + "/none"}
        )
        result = run(
            *node["command"],
            "--http-listen=127.0.0.1:0",
            "--grpc-listen=127.0.0.1:0",
            env=environment,
        )
        assert result.returncode == 1 and os.devnull in result.stderr


def test_its_prometheus_feeds_the_server_and_every_panel_has_data(server, tmp_path):
    server.restart("--self-monitor")
    exporter = free_address()
    config = (DOCKER / "prometheus.yml").read_text()
    config = config.replace("node-exporter:9100", exporter).replace("silverback:9480", server.http)
    panels = json.loads((DOCKER / "grafana/silverback.json").read_text())["panels"]
    queries = [target["expr"] for panel in panels for target in panel["targets"]]
    command = ["prometheus-node-exporter", f"--web.listen-address={exporter}"]
    with peer(tmp_path / "exporter.log", *command), prometheus(tmp_path, config):
        for query in ["node_time_seconds", *queries]:
            query = query.replace("$__rate_interval", "20s")
            wait_for(lambda: server.ask("query", query=query)["result"], query)
