"""The .deb, unpacked, and the files of docker/."""

import hashlib
import json
import os
import re
import shlex
import signal
import subprocess
from pathlib import Path

import pytest
import yaml
from harness import PROGRAM, ROOT, SANITIZED, free_address, peer, run, wait_for

DOCKER = ROOT / "docker"
CONSUMER = Path(__file__).parent / "package"

# The example shows that programs written for release 1 still build, so it must not change.
RELEASE_1_EXAMPLE = {
    "CMakeLists.txt": "a85e15d13079c84c2689cc6e14dd55e6797d882d5bd2c58ecd0c6173543091b6",
    "write_and_read.cc": "bed6aea6a7eb587449cbb6d34c0aeec6a75e50f9e2571d94a3434d6b8c83d572",
}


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
    assert (package / "usr/share/silverback/silverback.rules.yml").is_file()
    assert (package / "DEBIAN/conffiles").read_text().split() == [settings]
    output("protoc", f"-I{package}/usr/include", "-o/dev/null", "silverback/v1/service.proto")


def test_the_unit_reloads_with_nothing_but_the_shell():
    unit = (ROOT / "packaging/silverback.service.in").read_text()
    command = shlex.split(re.search("^ExecReload=(.*)", unit, re.MULTILINE)[1])
    assert command[0] == "/bin/sh"
    with peer(os.devnull, "sleep", "60") as service:
        subprocess.run(command, env={"MAINPID": str(service.pid), "PATH": "/none"}, check=True)
        assert service.wait(60) == -signal.SIGHUP


def test_the_image_and_the_manual_have_what_their_steps_need():
    assert "ca-certificates" in (DOCKER / "Dockerfile").read_text().split("\nFROM ")[-1]
    assert "BuildKit" in (ROOT / "docs/install.md").read_text()
    manual = (ROOT / "docs/cluster.md").read_text()
    port = re.search(r"^nats-server .*--http_port (\d+)", manual, re.MULTILINE)[1]
    assert f":{port}/healthz" in manual


def build_against(package, source, build, target, *options):
    output("cmake", "-GNinja", source, f"-B{build}", f"-DCMAKE_PREFIX_PATH={package}/usr", *options)
    output("ninja", "-C", build, "-k0", f"-j{len(os.sched_getaffinity(0))}", target)


def installed_headers(package):
    include = package / "usr/include"
    return {str(path.relative_to(include)) for path in include.rglob("*.h")}


def test_every_header_of_release_1_is_still_installed(package):
    released = set((CONSUMER / "release_1_headers.txt").read_text().split())
    assert released and released - installed_headers(package) == set()


def test_each_header_compiles_alone_with_only_its_own_library(package, tmp_path):
    by_library = {}
    for header in sorted(installed_headers(package)):
        folder = header.split("/")[1]
        by_library.setdefault("proto" if folder == "v1" else folder, []).append(header)
    assert by_library.keys() == {"base", "codecs", "proto", "client"}
    for library, headers in by_library.items():
        options = [f"-DLIBRARY={library}", "-DHEADERS=" + ";".join(headers)]
        build_against(package, CONSUMER, tmp_path / library, "headers", *options)


def test_the_codecs_need_neither_protobuf_nor_eigen(package, tmp_path):
    absent = [f"-DCMAKE_DISABLE_FIND_PACKAGE_{name}=ON" for name in ("Protobuf", "Eigen3")]
    build_against(package, CONSUMER, tmp_path, "round_trip", "-DLIBRARY=codecs", *absent)
    assert output(tmp_path / "round_trip").split() == ["20", "20.25", "20.5"]


def test_the_example_of_release_1_builds_and_writes_and_reads(package, server, tmp_path):
    source, build = package / "usr/share/doc/silverback/examples/cpp", tmp_path / "build"
    hashes = {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in source.iterdir()}
    assert hashes == RELEASE_1_EXAMPLE
    build_against(package, source, build, "write_and_read")
    printed = output(build / "write_and_read", server.grpc)
    assert printed.split()[1::2] == ["20", "20.25", "20.5"]


@pytest.mark.parametrize("name", ["compose.yaml", "compose.cluster.yaml"])
def test_the_compose_files_mount_files_that_exist(name):
    services = yaml.safe_load((DOCKER / name).read_text())["services"].values()
    for server in (service for service in services if "build" in service):
        config = server["environment"]["SILVERBACK_PROMETHEUS_CONFIG"]
        assert f"./prometheus.yml:{config}:ro" in server["volumes"]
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
            f"--prometheus-config={DOCKER}/prometheus.yml",
            "--http-listen=127.0.0.1:0",
            "--grpc-listen=127.0.0.1:0",
            env=environment,
        )
        assert result.returncode == 1 and os.devnull in result.stderr


def test_the_server_scrapes_the_exporter_and_every_panel_has_data(server, tmp_path):
    exporter, config = free_address(), tmp_path / "prometheus.yml"
    config.write_text((DOCKER / config.name).read_text().replace("node-exporter:9100", exporter))
    server.restart("--self-monitor", "--prometheus-config", config)
    panels = json.loads((DOCKER / "grafana/silverback.json").read_text())["panels"]
    queries = [target["expr"] for panel in panels for target in panel["targets"]]
    command = ["prometheus-node-exporter", f"--web.listen-address={exporter}"]
    with peer(tmp_path / "exporter.log", *command):
        for query in ["node_time_seconds", *queries]:
            query = query.replace("$__rate_interval", "20s")
            wait_for(lambda: server.ask("query", query=query)["result"], query)
