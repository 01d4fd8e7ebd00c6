"""File, HTTP and DNS discovery, and how targets are reached, against servers on loopback."""

import base64
import contextlib
import http.server
import json
import socket
import socketserver
import ssl
import struct
import threading

import yaml
from harness import certificate, free_address, wait_for

A, NS, MX, AAAA, SRV = 1, 2, 15, 28, 33
FAILURES = "silverback_discovery_failures_total"


@contextlib.contextmanager
def serving(listener):
    threading.Thread(target=listener.serve_forever, args=[0.02], daemon=True).start()
    with listener:
        try:
            yield f"127.0.0.1:{listener.server_address[1]}"
        finally:
            listener.shutdown()


def web_server(answer, tls=None):
    """`answer` takes the request, and returns a status, headers and a body."""

    class Handler(http.server.BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_GET(self):
            self.body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
            status, headers, body = answer(self)
            self.send_response(status)
            for header in (headers | {"Content-Length": len(body)}).items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(body.encode())

        do_POST = do_GET

        def log_message(self, *arguments):
            pass

    listener = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    if tls:
        listener.socket = tls.wrap_socket(listener.socket, server_side=True)
    return serving(listener)


def dns_name(name):
    return b"".join(bytes([len(part)]) + part.encode() for part in [*name.split("."), ""])


@contextlib.contextmanager
def resolver(zone):
    """`zone` maps a name and a type to the data of its records, or to None for a failure."""

    def answer(query, max_bytes):
        end = query.index(0, 12) + 1
        kind = int.from_bytes(query[end : end + 2], "big")
        known = [
            data
            for key, data in zone.items()
            if (dns_name(key[0]), key[1]) == (query[12:end], kind)
        ]
        flags = 0x8183 if not known else 0x8182 if known[0] is None else 0x8180
        records = known and known[0] or []
        body = b"".join(struct.pack(">HHHIH", 0xC00C, kind, 1, 1, len(r)) + r for r in records)
        if end + 4 + len(body) > max_bytes:
            flags, records, body = flags | 0x200, [], b""
        return (
            query[:2]
            + struct.pack(">5H", flags, 1, len(records), 0, 0)
            + query[12 : end + 4]
            + body
        )

    class Udp(socketserver.DatagramRequestHandler):
        def handle(self):
            self.wfile.write(answer(self.packet, 512))

    class Tcp(socketserver.StreamRequestHandler):
        def handle(self):
            while size := self.rfile.read(2):
                reply = answer(self.rfile.read(int.from_bytes(size, "big")), 65535)
                self.wfile.write(len(reply).to_bytes(2, "big") + reply)

    class TcpServer(socketserver.ThreadingTCPServer):
        allow_reuse_address = daemon_threads = True

    address = ("127.0.0.1", int(free_address().split(":")[1]))
    with serving(TcpServer(address, Tcp)), serving(socketserver.UDPServer(address, Udp)) as name:
        yield name


def start(server, folder, jobs, *flags):
    jobs = [{"job_name": name} | keys for name, keys in jobs.items()]
    config = {"global": {"scrape_interval": "500ms"}, "scrape_configs": jobs}
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    server.restart("--prometheus-config", folder / "prometheus.yml", *flags)


def listing(**discovery):
    """A job that drops its targets, so that they are listed and never scraped."""
    return discovery | {"relabel_configs": [{"action": "drop"}]}


def await_targets(server, *addresses):
    def listed():
        labels = [target["discoveredLabels"] for target in server.ask("targets")["droppedTargets"]]
        return {each["__address__"]: each for each in labels}

    wait_for(lambda: listed().keys() == set(addresses), addresses, 20)
    return listed()


def await_failure(server):
    before = server.metric(FAILURES)
    wait_for(lambda: server.metric(FAILURES) > before, "a failure")


def test_files_are_watched_and_a_bad_one_keeps_its_targets(server, tmp_path):
    first, second = tmp_path / "sd-1.json", tmp_path / "sd-2.yml"
    first.write_text('[{"targets": ["a:1"], "labels": {"team": "x"}}]')
    start(server, tmp_path, {"a": listing(file_sd_configs=[{"files": ["sd-*.json", "sd-*.yml"]}])})
    labels = await_targets(server, "a:1")["a:1"]
    assert (labels["team"], labels["__meta_filepath"]) == ("x", str(first))
    first.write_text('[{"targets": ["a:')
    second.write_text("- targets: [b:1]")
    await_targets(server, "a:1", "b:1")
    wait_for(lambda: "sd-1.json: this is not JSON" in server.log.read_text(), "the error")
    assert server.request("POST", "/-/reload")[0] == 200
    second.write_text("- targets: [b:2]")
    await_targets(server, "a:1", "b:2")
    first.unlink()
    await_targets(server, "b:2")


def test_http_discovery_keeps_its_targets_after_a_failure(server, tmp_path):
    as_json = {"Content-Type": "application/json; charset=utf-8"}
    answers = [(200, as_json, '[{"targets": ["a:1"]}]')]
    with web_server(lambda request: answers[-1]) as address:
        source = {"url": f"http://{address}/sd", "refresh_interval": "100ms"}
        start(server, tmp_path, {"a": listing(http_sd_configs=[source])})
        assert await_targets(server, "a:1")["a:1"]["__meta_url"] == source["url"]
        for bad, words in [
            ((500, as_json, "[]"), "HTTP 500"),
            ((200, {}, "[]"), "Content-Type"),
            ((200, as_json, '[{"targets": [1]}]'), "group 1: a target must be a string"),
        ]:
            answers.append(bad)
            wait_for(lambda: words in server.log.read_text(), words)
            await_targets(server, "a:1")
        answers.append((200, as_json, "[]"))
        await_targets(server)


def test_dns_discovery_of_each_type_and_over_tcp(server, tmp_path):
    many = [f"host-{i}.test" for i in range(40)]
    zone = {
        ("srv.test", SRV): [struct.pack(">3H", 0, 0, 80) + dns_name(host) for host in many],
        ("a.test", A): [socket.inet_aton("127.0.0.2")],
        ("aaaa.test", AAAA): [socket.inet_pton(socket.AF_INET6, "::1")],
        ("mx.test", MX): [b"\0\1" + dns_name("mail.test")],
        ("ns.test", NS): [dns_name("names.test")],
    }
    sources = [
        {"names": [f"{kind}.test"], "type": kind, "port": 9, "refresh_interval": "100ms"}
        for kind in ("srv", "a", "aaaa", "mx", "ns")
    ]
    others = ["127.0.0.2:9", "[::1]:9", "mail.test:9", "names.test:9"]
    everything = [*others, *(f"{host}:80" for host in many)]
    with resolver(zone) as address:
        start(server, tmp_path, {"a": listing(dns_sd_configs=sources)}, "--dns-server", address)
        labels = await_targets(server, *everything)
        assert labels["mail.test:9"]["__meta_dns_mx_record_target"] == "mail.test."
        assert labels["names.test:9"]["__meta_dns_ns_record_target"] == "names.test."
        srv = labels["host-7.test:80"]
        assert srv["__meta_dns_name"] == "srv.test" and srv["__meta_dns_srv_record_port"] == "80"
        zone["srv.test", SRV] = None
        await_failure(server)
        await_targets(server, *everything)
        del zone["srv.test", SRV]
        await_targets(server, *others)


def test_credentials_tls_proxies_and_redirects(server, tmp_path, monkeypatch):
    seen = {}

    def answer(request):
        seen[request.path] = request.headers
        if request.path == "/token":
            # This server wants the credentials in the form.
            token = json.dumps({"access_token": "granted", "expires_in": 3600})
            return 200 if "client_secret=one" in request.body else 401, {}, token
        if request.path == "/to_file":
            return 302, {"Location": (tmp_path / "secret").as_uri()}, ""
        if request.path == "/moved":
            return 302, {"Location": "/new"}, ""
        return 200, {"Content-Type": "text/plain"}, "a 1\n"

    def job(address, path, **keys):
        return {"static_configs": [{"targets": [address]}], "metrics_path": path} | keys

    (pem, key), (other, _) = certificate(tmp_path, "own"), certificate(tmp_path, "other")
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=pem)
    context.load_cert_chain(pem, key)
    context.verify_mode = ssl.CERT_REQUIRED
    tls = {"ca_file": pem.name, "cert_file": pem.name, "key_file": key.name}
    (tmp_path / "secret").write_text("one\n")
    # Neither may count: the proxy is a closed port, and the job with a proxy of its own is here.
    monkeypatch.setenv("https_proxy", f"http://{free_address()}")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with web_server(answer) as plain, web_server(answer, context) as secure:
        behind, token_url = free_address(), f"http://{plain}/token"
        oauth2 = {"client_id": "me", "client_secret_file": "secret", "token_url": token_url}
        good = {
            "basic": job(plain, "/basic", basic_auth={"username": "me", "password": "p:w"}),
            "bearer": job(plain, "/bearer", authorization={"credentials_file": "secret"}),
            "header": job(plain, "/header", http_headers={"X-A": {"files": ["secret"]}}),
            "oauth2": job(plain, "/oauth2", oauth2=oauth2),
            "proxy": job(behind, "/proxy", proxy_url=f"http://{plain}"),
            "moved": job(plain, "/moved"),
        }
        bad = {
            "unmoved": job(plain, "/moved", follow_redirects=False),
            "to_file": job(plain, "/to_file"),
            "no_file": job(plain, "/no_file", bearer_token_file="missing"),
        }
        for jobs, name, change in [
            (good, "tls", {}),
            (good, "named", {"server_name": "localhost"}),
            (good, "unchecked", {"ca_file": other.name, "insecure_skip_verify": True}),
            (bad, "misnamed", {"server_name": "other.test"}),
            (bad, "untrusted", {"ca_file": other.name}),
        ]:
            jobs[name] = job(secure, f"/{name}", scheme="https", tls_config=tls | change)
        start(server, tmp_path, good | bad)

        def health():
            return {t["scrapePool"]: t["health"] for t in server.ask("targets")["activeTargets"]}

        expected = dict.fromkeys(good, "up") | dict.fromkeys(bad, "down")
        with contextlib.suppress(AssertionError):
            wait_for(lambda: health() == expected, "the scrapes", 20)
        assert health() == expected, server.ask("targets")
        assert seen["/basic"]["Authorization"] == "Basic " + base64.b64encode(b"me:p:w").decode()
        assert seen["/bearer"]["Authorization"] == "Bearer one"
        assert seen["/oauth2"]["Authorization"] == "Bearer granted"
        assert seen["/header"]["X-A"] == "one" and seen["/named"]["Host"] == secure
        assert f"http://{behind}/proxy" in seen
        assert not seen.keys() & {"/no_file", "/misnamed", "/untrusted"}
        (tmp_path / "secret").write_text("two")
        wait_for(lambda: seen["/bearer"]["Authorization"] == "Bearer two", "the new token")
