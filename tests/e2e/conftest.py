import importlib
import shutil
import subprocess
import sys
import types

import grpc
import pytest
from harness import ROOT, Server


@pytest.fixture
def server(tmp_path):
    """The server must stop cleanly at the end, so a crash, a leak or a race fails the test."""
    started = Server(tmp_path)
    started.start()
    yield started
    try:
        if started.process.returncode is None:
            started.stop()
    finally:
        started.process.kill()
        shutil.rmtree(started.data, ignore_errors=True)


@pytest.fixture(scope="session")
def generated(tmp_path_factory):
    """The folder of a Python client, generated as docs/api.md says."""
    folder = tmp_path_factory.mktemp("generated")
    plugin = f"--plugin=protoc-gen-grpc={shutil.which('grpc_python_plugin')}"
    outputs = [f"--python_out={folder}", f"--grpc_out={folder}"]
    protos = sorted((ROOT / "proto/silverback/v1").glob("*.proto"))
    subprocess.run(["protoc", f"-I{ROOT}/proto", plugin, *outputs, *protos], check=True)
    sys.path.insert(0, str(folder))
    return folder


@pytest.fixture(scope="session")
def api(generated):
    """One namespace with every generated message class and the stub class."""
    names = {}
    messages = ("types_pb2", "policies_pb2", "cluster_pb2", "exemplars_pb2", "rules_pb2")
    for module in (*messages, "service_pb2", "targets_pb2", "service_pb2_grpc"):
        names |= vars(importlib.import_module(f"silverback.v1.{module}"))
    return types.SimpleNamespace(**names)


@pytest.fixture
def channel(server):
    with grpc.insecure_channel(server.grpc, [("grpc.enable_http_proxy", 0)]) as opened:
        yield opened


@pytest.fixture
def stub(api, channel):
    return api.TimeSeriesServiceStub(channel)
