import re
import socket
import time

import pytest
from harness import peer, wait_for


@pytest.fixture
def graphite(server):
    server.restart("--graphite-listen", "127.0.0.1:0")
    return "127.0.0.1", int(re.search(r"Graphite on \S+:(\d+)", server.log.read_text())[1])


def test_collectd_delivers_known_values(server, graphite, tmp_path):
    control = tmp_path / "s"
    (tmp_path / "collectd.conf").write_text(
        f"""
        Hostname "box"
        BaseDir "{tmp_path}"
        PIDFile "{tmp_path}/pid"
        TypesDB "/usr/share/collectd/types.db"
        LoadPlugin unixsock
        LoadPlugin write_graphite
        <Plugin unixsock>
          SocketFile "{control}"
        </Plugin>
        <Plugin write_graphite>
          <Node "plain">
            Host "{graphite[0]}"
            Port "{graphite[1]}"
          </Node>
          <Node "tagged">
            Host "{graphite[0]}"
            Port "{graphite[1]}"
            UseTags true
          </Node>
        </Plugin>
        """
    )
    with peer(tmp_path / "log", "/usr/sbin/collectd", "-f", "-C", tmp_path / "collectd.conf"):
        with socket.socket(socket.AF_UNIX) as connection:
            wait_for(lambda: connection.connect_ex(str(control)) == 0, "collectd")
            connection.sendall(b"PUTVAL box/room/gauge 1700000000:21.5\n")

            def arrived():
                connection.sendall(b"FLUSH\n")
                connection.recv(4096)
                return len(server.stored()) == 2

            wait_for(arrived, "both nodes")
    assert server.stored() == {
        "box.room.gauge": [(1_700_000_000_000, 21.5)],
        "room.gauge{host=box,plugin=room,type=gauge}": [(1_700_000_000_000, 21.5)],
    }


def test_a_time_of_minus_one_is_the_time_of_arrival(server, graphite):
    before = time.time() * 1000
    with socket.create_connection(graphite) as connection:
        connection.sendall(b"web.hits 4 -1\n")
        [(moment, value)] = wait_for(server.stored, "the sample")["web.hits"]
    assert value == 4 and before - 1 <= moment <= time.time() * 1000


def test_bad_long_split_and_cut_lines_cost_only_themselves(server, graphite):
    with socket.create_connection(graphite) as connection:
        connection.sendall(b"a 1 1.5\r\nnonsense\n" + b"x" * 200_000 + b" 1 1\nb;k=v 2")
        wait_for(server.stored, "the first line")
        connection.sendall(b"5 7\ncut 3 17000")
    refused = 'silverback_refused_samples_total{reason="malformed"}'
    wait_for(lambda: server.metric(refused) == 3, "the refusals")
    assert server.stored() == {"a": [(1500, 1)], "b{k=v}": [(7000, 25)]}
    assert "'nonsense' is not PATH VALUE SECONDS" in server.log.read_text()


def test_nan_is_skipped_and_counted(server, graphite):
    values = ["nan", "-nan", "NaN", "4", "NAN"]
    with socket.create_connection(graphite) as connection:
        connection.sendall("".join(f"web.hits {v} 1700000000\n" for v in values).encode())
    skipped = 'silverback_altered_input_total{what="nan_skipped"}'
    wait_for(lambda: server.metric(skipped) == 4, "the count")
    assert server.stored() == {"web.hits": [(1_700_000_000_000, 4)]}
