"""What an operator meets: the commands, outages, streams that lose entries, and mistakes."""

import itertools
import json
import os
import shutil
import signal
import subprocess
import time

import grpc
import histograms
import pytest
from cluster import SHARDS, Cluster, Node
from harness import PROGRAM, ROOT, THOROUGH, Server, certificate, free_address, run, wait_for

SERIES = 400


def write(node, second, name="m", count=SERIES):
    series = [
        ([("__name__", name), ("n", str(n))], [(round(second * 1000), n)]) for n in range(count)
    ]
    return node.remote_write(*series)


def count(node, **parameters):
    """Returns the number of samples of `m`, and the whole answer."""
    status, answer = node.query("sum(count_over_time(m[1h]))", time=100, **parameters)
    assert status == 200, answer
    return int(answer["data"]["result"][0]["value"][1]), answer


def assert_holds(node, writes):
    found, answer = count(node)
    assert found == writes * SERIES and "warnings" not in answer


def refusal(folder, *flags):
    ports = ["--http-listen", "127.0.0.1:0", "--grpc-listen", "127.0.0.1:0"]
    result = run("serve", "--data-dir", folder, *ports, *flags)
    assert result.returncode in (1, 2), result.stderr
    return result.stderr


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path, brokers=1) as made:
        yield made


def test_four_nodes_share_the_series_and_take_every_protocol(cluster):
    first, second, third, fourth = cluster.start(4, "--replicas", 2, shards=8).nodes
    assert write(first, 1, count=4000)[0] == 204
    assert second.request("POST", "/write?precision=s", "influx v=1 1")[0] == 204
    point = {"name": "otlp", "gauge": {"dataPoints": [{"timeUnixNano": 10**9, "asDouble": 1}]}}
    body = json.dumps({"resourceMetrics": [{"scopeMetrics": [{"metrics": [point]}]}]})
    assert (
        third.request("POST", "/v1/metrics", body, {"Content-Type": "application/json"})[0] == 200
    )
    fourth.output("import", "-", input="streamed 1 1000\n")
    assert first.last_values('{n=""}') == {"influx_v": 1, "otlp": 1, "streamed": 1}

    # Each node has its own view of the cluster, which may be a heartbeat behind another's.
    wait_for(
        lambda: sum(int(node["seriesCount"]) for node in second.status()["nodes"]) == 2 * 4003,
        "every replica to report",
    )
    shares = [node.metric("silverback_series") / 4003 for node in cluster.nodes]
    print("shares of the series:", shares)
    assert all(0.35 <= share <= 0.65 for share in shares) and sum(shares) == pytest.approx(2)
    text = second.output("cluster status")
    assert "4 nodes, 8 shards, 2 replicas, 4,003 series.\nEvery shard is whole." in text
    assert third.metric('silverback_cluster_shards{health="whole"}') == 8

    status, body = first.remote_write(
        ([("n", "1")], [(1, 1)]), ([("__name__", "m")], [(2**62, 1)])
    )
    assert status == 400 and b"missing_name" in body and b"too_far_in_future" in body
    assert "no node 'n9'" in first.command("cluster drain", "n9").stderr
    assert "No shard needs" in first.output("cluster resume")
    for name in ("n1", "n2"):
        first.output("cluster drain", "--no-wait", name)
    assert "add a node first" in first.command("cluster drain", "n3").stderr
    first.output("cluster undrain", "n2")
    cluster.settle()
    assert [node["shardCount"] > 0 for node in first.status()["nodes"]] == [False, True, True, True]
    assert count(first)[0] == 4000


def test_a_shard_without_an_owner(cluster, api):
    first, second = cluster.start(2, "--replicas", 1, "--lease", "3s").nodes
    assert write(first, 1)[0] == 204
    wait_for(
        lambda: all(cluster.brokers[0].stream(s)["state"]["last_seq"] for s in range(SHARDS)),
        "entries",
    )
    assert_holds(first, 1)
    wait_for(
        lambda: all(cluster.brokers[0].stream(s)["state"]["first_seq"] > 1 for s in range(SHARDS)),
        "trimming",
    )
    lost = [shard["shard"] for shard in first.status()["shards"] if shard["owners"] == ["n2"]]
    second.kill()

    status, answer = first.query("m")
    assert status == 503 and any(f"shard {n} has no owner" in answer["error"] for n in lost)
    found, answer = count(first, partial_response="true")
    assert 0 < found < SERIES and answer["isPartial"]
    assert answer["warnings"][0].endswith(", ".join(map(str, lost)))
    assert first.command("export", "--retry-for", "0s", "m").returncode == 3
    assert "is partial" in first.command("export", "--allow-partial", "m").stderr
    with grpc.insecure_channel(first.grpc, [("grpc.enable_http_proxy", 0)]) as channel:
        stub = api.TimeSeriesServiceStub(channel)
        assert stub.ListSeries(api.ListSeriesRequest(allow_partial=True)).partial
        nothing = list(stub.Query(api.QueryRequest(selector="absent", allow_partial=True)))
        assert [response.partial for response in nothing] == [True]

    wait_for(
        lambda: "no live node has a copy" in first.output("cluster status"), "the lease to end"
    )
    status, body = write(first, 2)
    assert status == 503 and b"has no owner" in body
    assert "n2 has a copy" in first.command("cluster resume").stderr
    assert "Resumed" in first.output("cluster resume", "--accept-loss")
    cluster.settle()
    assert write(first, 2)[0] == 204 and count(first)[0] == found + SERIES

    # If the lost node comes back, it sets its old replicas aside and does not delete them.
    second.start()
    cluster.settle()
    assert count(second)[0] == found + SERIES
    wait_for(
        lambda: len(list(second.data.glob("set-aside/*"))) == len(lost), "old replicas to move"
    )


def test_the_brokers_are_down_and_then_lose_all_they_had(cluster):
    first, second, third = cluster.start(3).nodes
    broker = cluster.brokers[0]
    assert write(first, 1)[0] == 204
    for node in cluster.nodes:
        assert_holds(node, 1)
    broker.kill()
    status, body = write(second, 2)
    assert status == 503 and b"NATS" in body
    third.stop()
    third.launch()
    wait_for(lambda: "opened" in third.log.read_text(), "a start without brokers")
    for node in cluster.nodes:
        found, answer = count(node)
        assert found == SERIES and "NATS takes no writes" in answer["warnings"][0]
    assert "out of touch" in first.output("cluster status")
    assert third.request("GET", "/-/ready")[0] == 503

    shutil.rmtree(broker.store)
    broker.start()
    wait_for(lambda: first.output("cluster status").count(" is gone.") == 2 * SHARDS, "all to stop")
    assert "has stopped: the stream" in second.log.read_text()
    status, body = write(first, 2)
    assert status == 503 and b"was reset" in body
    found, answer = count(second)
    assert found == SERIES and "was reset" in answer["warnings"][0]
    assert f"Resumed {SHARDS} shards" in first.output("cluster resume")
    cluster.settle()
    assert write(third, 2)[0] == 204
    assert_holds(first, 2)
    assert not list(cluster.folder.glob("*/data/set-aside"))


def test_gaps_resets_and_damage(cluster):
    first, second = cluster.start(2).nodes
    broker = cluster.brokers[0]
    assert write(first, 1)[0] == 204
    assert_holds(second, 1)
    second.stop()
    assert write(first, 2)[0] == 204
    broker.request("$JS.API.STREAM.PURGE.silverback-shard-000-1")
    (second.data / "set-aside/behind-003-20200101T000000.0Z").mkdir(parents=True)
    next(second.data.glob("copies/001-*/shards/0000/MANIFEST")).write_bytes(b"?")
    next(second.data.glob("copies/002-*/shards/0000/*.series")).write_bytes(b"?")
    assert run("check", second.data).returncode == 1
    second.start()
    wait_for(
        lambda: second.log.read_text().count("copied") >= 2
        and second.metric("silverback_losses") == 0,
        "mending",
    )
    cluster.settle()
    assert (
        "shard 0 has stopped: the stream silverback-shard-000-1 has a gap" in second.log.read_text()
    )
    wait_for(
        lambda: not list(second.data.glob("set-aside/behind-003*")), "an old replica to expire"
    )
    kept = sorted(path.name.rsplit("-", 1)[0] for path in second.data.glob("set-aside/*"))
    assert kept == ["001", "002", "behind-000"]
    first.stop()
    assert_holds(second, 2)
    first.start()

    # While the nodes are down, a stream is created anew and grows past their positions.
    for node in cluster.nodes:
        node.stop()
    info = broker.stream(3)
    broker.request("$JS.API.STREAM.DELETE.silverback-shard-003-1")
    broker.request("$JS.API.STREAM.CREATE.silverback-shard-003-1", json.dumps(info["config"]))
    for _ in range(info["state"]["last_seq"] + 3):
        broker.request("silverback.entries.3.1", "\t12345678")
    broker.request("silverback.entries.1.1", "not an entry")
    for node in cluster.nodes:
        node.launch()
    for problem in ("is not the one that the copy applied", "Silverback did not write it"):
        wait_for(lambda: first.command("cluster status").stdout.count(problem) == 2, "both to stop")
        wait_for(lambda: all(problem in n.log.read_text() for n in cluster.nodes), "their reasons")
    assert "could apply the last" in first.command("cluster resume").stderr
    assert "Resumed 2 shards: 1, 3." in first.output("cluster resume", "--accept-loss")
    cluster.settle()
    assert write(first, 3)[0] == 204
    assert_holds(second, 3)


def test_policies_limits_and_snapshots(cluster, tmp_path):
    configs = [tmp_path / "first.yml", tmp_path / "second.yml"]
    for config, keep in zip(configs, ("90y", "80y")):
        config.write_text(f"policies:\n  - {{match: m, keep: {keep}}}\n")
    (first,) = cluster.start(1).nodes
    first.restart("--config", configs[0])
    wait_for(lambda: "90y" in first.output("policies", "list"), "an edit to count")
    second = cluster.add_node()
    second.start("--config", configs[1], "--max-series", str(SERIES))
    second.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "reloaded" in second.log.read_text(), "a reload")
    assert "90y" in second.output("policies", "list") and "not those of" in second.log.read_text()
    second.output("policies", "reload")
    wait_for(lambda: "80y" in first.output("policies", "list"), "the policies to spread")

    cluster.settle()
    assert write(first, 1)[0] == 204
    wait_for(
        lambda: write(first, 1, name=f"new_{time.monotonic_ns()}", count=1)[0] == 400, "the limit"
    )
    status, body = write(first, 2, name="other")
    assert status == 400 and b"on the node n2" in body and b"--max-series" in body
    assert write(first, 2)[0] == 204

    snapshots = [node.output("snapshot", "all").strip() for node in cluster.nodes]
    assert "already" in first.command("snapshot", "all").stderr
    assert write(first, 3)[0] == 204
    for node, snapshot in zip(cluster.nodes, snapshots):
        node.stop()
        shutil.move(snapshot, tmp_path / "restored")
        shutil.rmtree(node.data)
        shutil.move(tmp_path / "restored", node.data)
    cluster.brokers[0].kill()
    shutil.rmtree(cluster.brokers[0].store)
    cluster.brokers[0].start()
    for node in cluster.nodes:
        node.launch()
    wait_for(
        lambda: first.command("cluster status").stdout.count(" is gone.") == 2 * SHARDS,
        "all to stop",
    )
    first.output("cluster resume")
    cluster.settle()
    assert_holds(second, 2)
    assert "80y" in first.output("policies", "list")


def test_a_change_of_policies_leaves_the_replicas_alike(cluster, tmp_path):
    config = tmp_path / "settings.yml"
    config.write_text("policies: [{match: m, keep: 1d}]")
    first, second = cluster.start(2, "--config", config).nodes
    wait_for(lambda: "1d" in first.output("policies", "list"), "the policies")
    second.stop()
    status, body = write(first, 1)
    assert status == 400 and b"expired" in body
    config.write_text("policies: []")
    first.output("policies", "reload")
    assert write(first, 2)[0] == 204
    second.start()
    for node in cluster.nodes:
        assert_holds(node, 1)

    for keep, writer in (("1d", first), ("forever", second)):
        config.write_text(f"policies: [{{match: other, keep: {keep}}}]")
        first.output("policies", "reload")
        assert write(writer, 3, name="other")[0] == (400 if keep == "1d" else 204)
    assert first.stored() == second.stored()


def test_resuming_waits_for_a_node_that_only_the_others_remember(cluster):
    first, second = cluster.start(2).nodes
    assert write(first, 1)[0] == 204
    second.stop()
    assert write(first, 2)[0] == 204
    first.stop()
    cluster.brokers[0].kill()
    shutil.rmtree(cluster.brokers[0].store)
    cluster.brokers[0].start()
    second.launch()
    wait_for(lambda: " is gone." in second.command("cluster status").stdout, "the replicas to stop")
    assert "n1 has a copy" in second.command("cluster resume").stderr
    first.launch()
    wait_for(lambda: second.output("cluster status").count(" is gone.") == 2 * SHARDS, "the others")
    second.output("cluster resume")
    cluster.settle()
    assert_holds(second, 2)


def test_a_full_broker_is_named_and_a_purge_frees_it(cluster, tmp_path):
    (tmp_path / "nats.conf").write_text("jetstream { max_file_store: 300KB }")
    cluster.brokers[0].flags += ["--config", tmp_path / "nats.conf"]
    first, second = cluster.start(2).nodes
    second.stop()
    writes = next(n for n in range(1000) if write(first, n / 100)[0] != 204)
    assert b"store is full" in write(first, writes / 100)[1]
    for shard in range(SHARDS):
        cluster.brokers[0].request(f"$JS.API.STREAM.PURGE.silverback-shard-{shard:03}-1")
    second.start()
    assert write(first, writes / 100)[0] == 204
    assert_holds(second, writes + 1)


def test_a_node_that_holds_up_trimming_is_named(cluster):
    first, second = cluster.start(2, shards=1).nodes
    second.restart("--advertise", free_address())
    assert write(first, 1)[0] == 204
    wait_for(lambda: count(first) and "trimming waits for n2" in first.log.read_text(), "a warning")
    stuck_at = cluster.brokers[0].stream(0)["state"]["first_seq"]
    second.restart()
    wait_for(lambda: cluster.brokers[0].stream(0)["state"]["first_seq"] > stuck_at, "trimming")


@pytest.mark.parametrize(
    "frozen", sorted((ROOT / "tests/frozen").glob("cluster-v*")), ids=lambda path: path.name
)
def test_a_node_and_its_streams_of_each_format_version_open_whole(cluster, frozen):
    """The folder is that of n2, which was killed. Only the streams have the last writes and a
    deletion, and the answers are those that n1 gave."""
    cluster.flags = ["--cluster", cluster.urls]
    cluster.add_node()
    node, broker = cluster.add_node(), cluster.brokers[0]
    shutil.copytree(frozen / "data", node.data)
    shutil.copytree(frozen / "broker", broker.store)
    assert run("check", node.data).returncode == 0
    broker.start()
    node.start()
    for answer in json.loads((frozen / "answers.json").read_text()):
        assert node.output(*answer["command"]).splitlines() == answer["lines"]
    assert write(node, 1)[0] == 204
    assert_holds(node, 1)


def test_histograms_wait_until_a_member_of_release_1_is_upgraded(cluster):
    """The brokers' folder has the lease of n1, which is down."""
    frozen = ROOT / "tests/frozen/cluster-v1"
    cluster.flags = ["--cluster", cluster.urls]
    old, node = cluster.add_node(), cluster.add_node()
    shutil.copytree(frozen / "data", node.data)
    shutil.copytree(frozen / "broker", cluster.brokers[0].store)
    cluster.brokers[0].start()
    node.start()
    now = int(time.time()) * 1000
    samples = [(now, 1.5), (now + 1, histograms.Histogram({1: 2}))]
    status, text = histograms.write(node, ({"__name__": "h"}, samples))
    assert status == 400 and "stored 1 samples and refused 1" in text, text
    assert "h has native histograms" in text and "the node n1" in text, text
    assert histograms.read(node, "h") == {"h": samples[:1]}

    old.start()
    wait_for(lambda: histograms.write(node, ({"__name__": "h"}, samples))[0] == 204, "the upgrade")
    assert histograms.read(old, "h") == {"h": samples}
    old.kill()
    assert histograms.write(node, ({"__name__": "h"}, samples)) == (204, "")


def test_mistakes_are_named(cluster, server, tmp_path):
    (node,) = cluster.start(1).nodes
    joining = ["--cluster", cluster.urls, "--node-id"]
    assert "requires --node-id" in refusal(tmp_path / "a", "--cluster", cluster.urls)
    assert "letters, digits" in refusal(tmp_path / "a", *joining, "a.b")
    text = refusal(tmp_path / "a", "--cluster", "http://me:secret@host", "--node-id", "a")
    assert "nats://HOST:PORT" in text and "secret" not in text
    assert "has the --node-id n1 too" in refusal(tmp_path / "a", *joining, "n1")
    assert "cannot be changed to 7" in refusal(tmp_path / "a", *joining, "a", "--shards", "7")
    assert [member["nodeId"] for member in node.status()["nodes"]] == ["n1"]

    assert "in no cluster" in server.command("cluster status").stderr
    assert server.ask("status/cluster") is None
    server.stop()
    assert "a server on its own" in refusal(server.data, *joining, "a")
    with_secrets = cluster.urls.replace("//", "//me:secret@")
    other = Node(
        tmp_path / "other",
        "b",
        ["--cluster", with_secrets, "--cluster-name", "other", "--shards", "1"],
    )
    other.start()
    assert other.ask("status/flags")["cluster"] == cluster.urls
    assert "secret" not in other.ask("status/config")["yaml"]
    other.stop()
    assert "another cluster" in refusal(other.data, *joining, "b")
    assert "give --cluster" in refusal(other.data)

    waiting = Server(tmp_path / "a")
    waiting.prefix = ["env", f"SILVERBACK_CLUSTER=tls://{free_address()},{free_address()}"]
    waiting.launch("--node-id", "a")
    wait_for(lambda: waiting.log.read_text().count("cannot connect") >= 2, "attempts")
    assert "nats://" not in waiting.log.read_text()
    waiting.stop()


def test_two_brokers_are_named_as_too_few(tmp_path):
    with Cluster(tmp_path, brokers=2) as cluster:
        for broker in cluster.brokers:
            broker.start()
        cluster.flags = ["--cluster", cluster.urls]
        node = cluster.add_node()
        node.launch()
        wait_for(lambda: "needs three brokers" in node.log.read_text(), "the reason")


def test_tls_and_credentials(cluster, tmp_path):
    (own, key), (stranger, _) = certificate(tmp_path, "own"), certificate(tmp_path, "stranger")
    token = "0123456789abcdef"
    (tmp_path / "tokens").write_text(f"admin {token}\nread,write user-{token}\n")
    (tmp_path / "admin").write_text(token + "\r\n")
    (tmp_path / "user").write_text(f"user-{token}")
    broker = cluster.brokers[0]
    broker.flags += ["--tlsverify", "--tlscert", own, "--tlskey", key, "--tlscacert", own]
    broker.flags += ["--user", "node", "--pass", "hunter2"]
    broker.start()
    address = broker.address.replace("127.0.0.1", "localhost")
    tls = ["--tls-cert", own, "--tls-key", key]
    guards = [*tls, "--tls-client-ca", own, "--token-file", tmp_path / "tokens"]
    guards += ["--cluster-token-file", tmp_path / "admin"]
    cluster.flags = ["--cluster", f"tls://node:hunter2@{address}", "--cluster-ca", own, *guards]
    cluster.flags += ["--replicas", "1", "--shards", "2"]
    for _ in range(2):
        cluster.add_node().start()
    first, second = cluster.nodes
    as_user = [*tls, "--tls-ca", own, "--token-file", tmp_path / "user"]
    first.output("import", *as_user, ROOT / "examples/rooms.csv")
    wait_for(
        lambda: json.loads(first.output("cluster status", "--json", *as_user))["settled"], "rest"
    )
    assert len(second.output("export", *as_user, "{}").splitlines()) == 25
    assert all("hunter2" not in node.log.read_text() for node in cluster.nodes)

    credentials = grpc.ssl_channel_credentials(*(path.read_bytes() for path in (own, key, own)))
    with grpc.secure_channel(first.grpc, credentials, [("grpc.enable_http_proxy", 0)]) as channel:
        for method in ("Ask", "CopyShard"):
            call = channel.unary_stream(f"/silverback.peer.v1.PeerService/{method}")
            with pytest.raises(grpc.RpcError, match="PERMISSION_DENIED"):
                list(call(b"", metadata=[("authorization", f"Bearer user-{token}")]))

    def turned_away(url, authority):
        return refusal(
            tmp_path / "x", "--node-id", "x", "--cluster", url, "--cluster-ca", authority, *guards
        )

    assert "uthorization" in turned_away(f"tls://node:wrong@{address}", own)
    assert "certificate" in turned_away(f"tls://node:hunter2@{address}", stranger)
    assert "--cluster-token-file" in refusal(
        tmp_path / "x", *cluster.flags[:2], "--node-id", "x", *guards[:-2]
    )


def test_the_script_starts_three_nodes(tmp_path):
    # These ports are below the ephemeral range, and the process id keeps two runs apart.
    port = 10_000 + os.getpid() % 700 * 30
    environment = {**os.environ, "SILVERBACK": PROGRAM, "FIRST_PORT": str(port)}
    command = [ROOT / "scripts/cluster", "--shards", str(SHARDS), "--log-level", "warning"]
    with subprocess.Popen(
        command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, text=True
    ) as script:
        try:
            lines = itertools.dropwhile(lambda line: "Try this" not in line, script.stdout)
            examples = list(itertools.islice(lines, 1, 5))
            outputs = [
                subprocess.check_output(["bash", "-c", line], cwd=tmp_path, text=True)
                for line in examples
            ]
        finally:
            script.terminate()
    assert "lab" in outputs[2] and "3 nodes" in outputs[3]
    assert script.returncode == 0
    # The nodes stopped cleanly, as they wrote their series files, and did so before the brokers.
    assert list(tmp_path.glob("silverback-cluster/node-[23]/copies/*/shards/0000/*.series"))
    assert "lost the broker" not in (tmp_path / "silverback-cluster/node-2.log").read_text()


def test_nodes_that_start_together_found_one_cluster(tmp_path):
    for attempt in range(40 if THOROUGH else 3):
        (tmp_path / str(attempt)).mkdir()
        with Cluster(tmp_path / str(attempt), brokers=1) as cluster:
            cluster.start(4, shards=2)
            assert sum("founded" in node.log.read_text() for node in cluster.nodes) == 1
