"""Tokens, TLS, listening beyond loopback, and pages of other origins."""

import base64
import contextlib
import http.client
import re
import signal
import ssl

import grpc
import pytest
from harness import certificate, request, run, wait_for

TOKENS = {role: f"{role}-0123456789abcdef" for role in ("read", "write", "admin")}
OPEN_ROUTES = {"/-/healthy", "/-/ready", "/ping", "/health"}
OPEN_ROUTES |= {"/", "/assets/icon.svg", "/assets/main.css", "/assets/main.js"}
WRITE_ROUTES = {
    "/api/v1/write",
    "/v1/metrics",
    "/api/v1/otlp/v1/metrics",
    "/write",
    "/api/v2/write",
    "/api/v3/write_lp",
    "/query",
}
RPC_ROLES = {
    **dict.fromkeys(["Write", "StreamWrite", "Export"], "write"),
    **dict.fromkeys(["DeleteSamples", "CreateSnapshot"], "admin"),
    **dict.fromkeys(["ReloadPolicies", "ReloadPrometheusConfig", "PreviewPolicies"], "admin"),
    **dict.fromkeys(["DrainNode", "ResumeShards"], "admin"),
}


@pytest.fixture
def token_file(server, tmp_path):
    path = tmp_path / "tokens"
    path.write_text("# remark\r\n" + "".join(f"{role} {TOKENS[role]}\r\n" for role in TOKENS))
    server.restart("--token-file", path, "--log-level", "debug")
    yield path
    assert "0123456789abcdef" not in server.log.read_text()


def routes(server):
    """Yields the routes that the server's 404 page lists, so that no new route is missed."""
    lines = server.request("GET", "/nothing")[1].decode().splitlines()[1:]
    assert len(lines) > 20
    for line in lines:
        methods, path = line.rsplit(" ", 1)
        yield from ((method, path) for method in methods.split(", "))


def bearer(role):
    return {"Authorization": f"Bearer {TOKENS.get(role, 'unknown-0123456789abcdef')}"}


def test_every_route_with_no_token_and_with_each_role(server, token_file):
    for method, path in routes(server):
        is_admin = "/admin/" in path or path == "/-/reload"
        needed = "admin" if is_admin else "write" if path in WRITE_ROUTES else "read"
        for role in (None, "unknown", *TOKENS):
            status = server.request(method, path, None, bearer(role) if role else {})[0]
            if path in OPEN_ROUTES or role in (needed, "admin"):
                assert status not in (401, 403), (path, role)
            else:
                assert status == (403 if role in TOKENS else 401), (path, role)


def test_every_rpc_with_no_token_and_with_each_role(server, token_file, api, channel):
    service = api.WriteRequest.DESCRIPTOR.file.services_by_name["TimeSeriesService"]
    paths = [f"/{service.full_name}/{method.name}" for method in service.methods]
    denied = (grpc.StatusCode.UNAUTHENTICATED, grpc.StatusCode.PERMISSION_DENIED)
    for path in [*paths, "/opentelemetry.proto.collector.metrics.v1.MetricsService/Export"]:
        needed = RPC_ROLES.get(path.split("/")[-1], "read")
        for role in (None, "unknown", *TOKENS):
            metadata = [("authorization", bearer(role)["Authorization"])] if role else []
            call = channel.unary_stream(path)(b"", metadata=metadata, timeout=60)
            with contextlib.suppress(grpc.RpcError):
                list(call)
            if role in (needed, "admin"):
                assert call.code() not in denied, (path, role)
            else:
                assert call.code() == denied[role in TOKENS], (path, role)


def test_schemes_commands_and_reloading(server, token_file, tmp_path):
    basic = base64.b64encode(f"anyone:{TOKENS['write']}".encode()).decode()
    for header in (f"Basic {basic}", f"token {TOKENS['write']}"):
        assert server.request("POST", "/write", "m v=1 0", {"Authorization": header})[0] == 204
    assert "needs a token" in server.command("export", "m_v").stderr
    assert "not known" in server.command("stats", env={"SILVERBACK_TOKEN": "a\nb é"}).stderr
    assert "m_v" in server.output("export", "m_v", env={"SILVERBACK_TOKEN": TOKENS["read"]})
    (tmp_path / "mine").write_text(TOKENS["write"] + "\n")
    server.output("import", "--token-file", tmp_path / "mine", "-", input="m v=2 1\n")

    token_file.write_text(f"{TOKENS['read']} read\n")
    server.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "tokens:1: the roles come first" in server.log.read_text(), "the refusal")
    assert server.request("GET", "/metrics", None, bearer("read"))[0] == 200
    token_file.write_text(f"read,write {TOKENS['write']}\n")
    server.process.send_signal(signal.SIGHUP)
    wait_for(lambda: server.request("GET", "/metrics", None, bearer("read"))[0] == 401, "a reload")
    assert server.request("GET", "/metrics", None, bearer("write"))[0] == 200


@pytest.mark.parametrize("flag", ["--http-listen", "--grpc-listen", "--graphite-listen"])
def test_listening_beyond_loopback_needs_a_flag(tmp_path, flag):
    flags = {"--http-listen": "127.0.0.1:0", "--grpc-listen": "127.0.0.1:0", flag: "0.0.0.0:0"}
    result = run("serve", "--data-dir", tmp_path, *(f"{key}={flags[key]}" for key in flags))
    assert result.returncode == 1 and "--allow-anonymous" in result.stderr


def test_our_own_page_works_behind_a_proxy_that_changes_the_host(server):
    headers = {"Origin": "https://proxy.example", "Sec-Fetch-Site": "same-origin"}
    assert server.request("POST", "/api/v1/query?query=1", None, headers)[0] == 200


def test_a_page_of_another_origin_gets_nowhere(server):
    foreign = [
        {"Origin": "https://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Host": "rebound.example", "Origin": "http://rebound.example"},
        {"Host": "rebound.example"},
    ]
    for method, path in routes(server):
        for headers in foreign * (path not in OPEN_ROUTES):
            assert server.request(method, path, "m v=1", headers)[0] == 403, (path, headers)
    assert not server.stored()
    own = {"Origin": f"http://{server.http}", "Sec-Fetch-Site": "same-origin"}
    assert server.request("POST", "/write", "m v=1", own)[0] == 204
    server.restart("--allow-host", "Metrics.example")
    for host in ("metrics.example:9480", "localhost", "[::1]:9480"):
        assert server.request("GET", "/metrics", None, {"Host": host})[0] == 200


def test_grafana_passes_where_a_rebound_page_could_not_have_sent_its_headers(server):
    # The server takes this spelling of 127.0.0.1 for an address beyond loopback.
    listen = server.http.replace("127.0.0.1", "127.1")
    server.stop()
    server.http = listen
    server.start("--allow-anonymous")
    name = "silverback.monitoring.svc"
    panel = {"Host": f"{name}:9480", "User-Agent": "Grafana/12.1.0"}
    plain = panel | {"Accept-Language": "en-GB,en;q=0.9"}
    secure = plain | {"Sec-Fetch-Site": "same-origin", "Sec-Fetch-Mode": "cors"}

    def labels(headers):
        return server.request("GET", "/api/v1/labels", None, headers)

    assert labels(panel)[0] == labels(secure)[0] == 200
    for headers in (
        plain,
        panel | {"Accept-Language": ""},
        secure | {"User-Agent": "Mozilla/5.0"},
        secure | {"Origin": f"http://{name}:9480"},
    ):
        status, body = labels(headers)
        assert status == 403 and body.decode().endswith(f"--allow-host {name}\n")
    assert labels(secure | {"Sec-Fetch-Site": "cross-site"})[0] == 403
    assert f"--allow-host {name}\n" in server.log.read_text()
    for allowed in (name, f"{name}:9480"):
        server.restart("--allow-anonymous", "--allow-host", allowed)
        assert labels(plain)[0] == 200


def test_a_page_gets_nowhere_on_the_other_ports(server, api, stub):
    with pytest.raises(grpc.RpcError, match="web page"):
        stub.GetStats(api.GetStatsRequest(), metadata=[("origin", "https://other.example")])
    server.restart("--graphite-listen", "127.0.0.1:0")
    graphite = re.search(r"Graphite on (\S+)", server.log.read_text())[1]
    with pytest.raises(ConnectionError):
        request(graphite, "POST", "/", "\nforged 1 1700000000\n")
    assert not server.stored()


@pytest.mark.parametrize("needs_certificate", [False, True])
def test_tls_on_both_ports(server, tmp_path, needs_certificate):
    own, known, stranger = (certificate(tmp_path, name) for name in ("own", "known", "stranger"))
    mutual = ["--tls-client-ca", known[0]] * needs_certificate
    server.restart("--tls-cert", own[0], "--tls-key", own[1], *mutual)

    def works_over_http(identity):
        context = ssl.create_default_context(cafile=own[0])
        if identity:
            context.load_cert_chain(*identity)
        with contextlib.closing(http.client.HTTPSConnection(server.http, context=context)) as link:
            with contextlib.suppress(OSError):
                link.request("POST", "/write", "m v=1 0\n" * 50_000)
                return link.getresponse().status == 204
        return False

    def works_over_grpc(identity):
        flags = ["--tls-cert", identity[0], "--tls-key", identity[1]] if identity else []
        result = server.command("stats", "--retry-for", "0s", "--tls-ca", own[0], *flags)
        return result.returncode == 0

    for identity in (None, known, stranger):
        expected = identity == known or not needs_certificate
        assert (works_over_http(identity), works_over_grpc(identity)) == (expected, expected)
    assert "TLS" in server.command("stats", "--retry-for", "0s").stderr
    assert server.command("stats", "--retry-for", "0s", "--tls-ca", stranger[0]).returncode == 3
    with pytest.raises((OSError, http.client.HTTPException)):
        server.request("GET", "/-/ready")

    ports = ["--http-listen", "127.0.0.1:0", "--grpc-listen", "127.0.0.1:0"]
    wrong = ["--data-dir", tmp_path / "other", "--tls-cert", own[0], "--tls-key", known[1]]
    assert "cannot use --tls-cert" in run("serve", *ports, *wrong).stderr
