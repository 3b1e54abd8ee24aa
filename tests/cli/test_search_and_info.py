import json
import socket
import subprocess
import sys
from pathlib import Path

import grpc
import numpy as np
import pytest
from google.protobuf.json_format import ParseDict

from variegate.core import Index
from variegate.server.host.embedded import running_server
from variegate.v1.search_pb2 import SearchRequest
from variegate.v1.search_pb2_grpc import SearchServiceStub

FLAGS_AND_ARGUMENTS = [
    ("", {}),
    ("-k 5 --k-prime 2 --recall 0.99", {"k": 5, "k_prime": 2, "recall": 0.99}),
    ("--color brand --list-size 3", {"color": "brand", "list_size": 3}),
    ("--separation 2 --exact", {"separation": 2, "exact": True}),
    ("--radius 2.5 -k 4", {"radius": 2.5, "k": 4}),
    ("--cap seller=1 --cap brand=2", {"caps": {"seller": 1, "brand": 2}}),
    (
        "--where brand=a=b --where brand=tea --where-not seller=7",
        {"where": {"brand": ["a=b", "tea"]}, "where_not": {"seller": ["7"]}},
    ),
    (
        "--where countries=US --where countries= --where-not countries=DE",
        {"where": {"countries": ["US", None]}, "where_not": {"countries": ["DE"]}},
    ),
    (
        "--between price=:50 --between bid=-1e0:inf --boost bid=-0.5 --returning title",
        {"between": {"price": (None, 50), "bid": (-1, None)}, "boost": {"bid": -0.5}},
    ),
    (
        "--cap-penalty 0.5 --max-distance 3 --at-most brand=a=b=1 --at-least seller=7=2",
        {
            "cap_penalty": 0.5,
            "max_distance": 3,
            "at_most": {"brand": {"a=b": 1}},
            "at_least": {"seller": {7: 2}},
        },
    ),
    ("--color brand --group-size 2 -k 3", {"color": "brand", "group_size": 2, "k": 3}),
    ("--color brand --shown-id 3 --shown-id 99999", {"color": "brand", "shown_ids": [3]}),
]


@pytest.mark.parametrize(("flags", "arguments"), FLAGS_AND_ARGUMENTS)
def test_flags_mean_what_the_arguments_do(records, shop, target, flags, arguments):
    printed = records("search", target, "--queries", shop.query_file, *flags.split())
    for record, query in zip(printed, shop.queries, strict=True):
        hits = shop.index.search(query, **arguments)
        assert record["ids"] == hits.ids.tolist()
        assert np.array_equal(np.float32(record["distances"]), hits.distances)
        assert (record["colors"], record["outcome"]) == (hits.colors, hits.outcome.name)
        assert np.array_equal(np.array(record["scores"], hits.scores.dtype), hits.scores)
        assert record["route"] == hits.route != ""


@pytest.mark.parametrize(("flags", "arguments"), FLAGS_AND_ARGUMENTS)
def test_ghz_data_holds_requests_that_a_server_answers(run, shop, address, flags, arguments):
    text = run("ghz-data", shop.query_file, "--out", "-", *flags.split()).stdout
    assert text[0] == "["
    with grpc.insecure_channel(address) as channel:
        for message, query in zip(json.loads(text), shop.queries, strict=True):
            response = SearchServiceStub(channel).Search(ParseDict(message, SearchRequest()))
            assert list(response.ids) == shop.index.search(query, **arguments).ids.tolist()


def test_ghz_data_never_overwrites_its_input(run, shop):
    assert run("ghz-data", shop.query_file, "--out", shop.query_file).exit_code == 2
    assert np.array_equal(np.load(shop.query_file), shop.queries)


def test_excluding_by_id_and_by_text_id(records, shop, tmp_path):
    first, second = shop.index.search(shop.queries[0], k=2, exact=True).ids.tolist()
    flags = ["--queries", shop.query_file, "--limit", 1, "-k", 1, "--exact"]
    assert records("search", shop.folder, *flags, "--exclude-id", first)[0]["ids"] == [second]
    Index.build(shop.vectors, ids=[f"00{row}" for row in range(1500)]).save(tmp_path / "text")
    (record,) = records("search", tmp_path / "text", *flags, "--exclude-key", f"00{first}")
    assert record["keys"] == [f"00{second}"]
    assert records("search", tmp_path / "text", *flags, "--shown-key", f"00{first}") == [record]


def test_scores_route_and_fields_are_shown(run, records, shop, target):
    words = ["search", target, "--queries", shop.query_file, "--limit", 1, "-k", 1]
    words += ["--between", "price=0.2:0.2", "--boost", "bid=2"]
    words += ["--returning", "price", "--returning", "title", "--returning", "countries"]
    (record,) = records(*words)
    assert record["fields"] == {"price": [0.2], "title": ["ad 2"], "countries": [[]]}
    heading, names, _, row, _ = run(*words).stdout.splitlines()
    assert heading.endswith(f"route {record['route']}")
    assert names.split() == [
        "#",
        "Id",
        "Distance",
        "Score",
        "Colour",
        "price",
        "title",
        "countries",
    ]
    assert float(row.split()[3]) == pytest.approx(record["scores"][0], rel=1e-5)
    assert row.split()[-3:] == ["0.2", "ad", "2"]


def test_an_infinite_separation_is_valid_json(records, shop):
    printed = records("search", shop.folder, "--queries", shop.query_file, "-k", 1, "--radius", 9)
    assert printed[0]["separation"] is None


def test_users_text_stays_text(run, shop, target):
    returning = ["--returning", shop.index.describe().payload_fields[-1]]
    search = ["search", target, "--queries", shop.query_file, *returning]
    for words in (search, ["info", target], ["get", target, 1]):
        printed = run(*words).stdout
        assert r"[bold]\x1b[31m:smile:\n" in printed
        assert "\x1b" not in printed


def test_info(run, records, shop, target):
    (info,) = records("info", target)
    assert (info["item_count"], info["dimension"], info["metric"]) == (1500, 8, "l2")
    assert [(field["name"], field["color_count"]) for field in info["fields"]] == [
        ("seller", 41),
        ("brand", 3),
    ]
    assert (info["number_fields"], info["tag_fields"]) == (["price", "bid"], ["countries"])
    printed = run("info", target).stdout
    assert "Numbers    price, bid\nTags       countries\nPayloads   title, " in printed
    assert f"{shop.index.describe().neighbor_distances[0].separation:#.4g}" in printed


def test_info_writes_the_proto_files(run, tmp_path):
    def protos(folder):
        return {path.relative_to(folder): path.read_text() for path in folder.rglob("*.proto")}

    result = run("info", "--proto", tmp_path / "new" / "api")
    assert (result.exit_code, len(result.stdout.splitlines())) == (0, 2)
    assert protos(tmp_path / "new" / "api") == protos(Path(__file__).parents[2] / "proto")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-k 0", "-k"),
        ("--color nobody", "brand"),
        ("--color seller --separation 1", "separation"),
        ("--separation nan", "nan"),
        ("--recall 2", "recall"),
        ("--cap seller", "'='"),
        ("--cap seller=two", "two"),
        ("--cap seller=1 --cap seller=2", "twice"),
        ("--exclude-id 1 --exclude-key a", "not both"),
        ("--shown-id 1 --shown-key a", "not both"),
        ("--between price=5", "LOW:HIGH"),
        ("--between price=nan:", "nan"),
        ("--between price=1:2 --between price=3:4", "twice"),
        ("--between brand=1:2", "brand"),
        ("--boost bid=high", "high"),
        ("--boost bid=1 --radius 1", "radius"),
        ("--returning nothing", "nothing"),
        (f"--exclude-id {2**63}", "--exclude-id"),
    ],
)
def test_a_bad_flag_is_named(run, shop, target, flags, cause):
    result = run("search", target, "--queries", shop.query_file, *flags.split())
    assert result.exit_code != 0
    assert (result.stdout, cause in result.stderr) == ("", True)


def test_bad_queries_are_refused_before_any_answer(run, shop, tmp_path):
    holed = shop.queries.copy()
    holed[4, 0] = np.nan
    for queries, cause in [(holed, "NaN"), (shop.queries[:, :3], "3 dimensions, and the index 8")]:
        np.save(tmp_path / "bad.npy", queries)
        result = run("search", shop.folder, "--queries", tmp_path / "bad.npy")
        assert (result.exit_code, result.stdout) == (1, "")
        assert cause in result.stderr


def test_bad_targets(run, shop, tmp_path):
    assert "neither a folder nor HOST:PORT" in run("info", tmp_path / "absent").stderr
    assert "--tls needs HOST:PORT" in run("info", shop.folder, "--tls").stderr
    flags = ["--queries", shop.query_file, "--allow-partial"]
    assert "--allow-partial needs HOST:PORT" in run("search", shop.folder, *flags).stderr
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        result = run("info", f"127.0.0.1:{deaf.getsockname()[1]}")
    assert (result.exit_code, "UNAVAILABLE" in result.stderr) == (1, True)


def test_a_token_is_read_from_its_file(run, shop, tmp_path):
    (tmp_path / "right").write_text("# ads team\na-token-that-is-long-enough\n")
    (tmp_path / "wrong").write_text("another-token-altogether\n")
    (tmp_path / "huge").write_text("x" * 8193)
    with running_server(shop.index, token_file=tmp_path / "right") as server:
        flags = ["info", server.address, "--token-file"]
        assert "1,500" in run(*flags, tmp_path / "right").stdout
        assert "UNAUTHENTICATED" in run(*flags, tmp_path / "wrong").stderr
        assert "8192 bytes" in run(*flags, tmp_path / "huge").stderr


def test_tls_flags_reach_the_client(run, shop, address):
    assert "UNAVAILABLE" in run("info", address, "--tls").stderr
    assert "PEM" in run("info", address, "--tls-ca", shop.query_file).stderr
    assert "together" in run("info", address, "--tls-cert", shop.query_file).stderr


def test_help_and_a_remote_info_import_nothing_heavy(address):
    program = f"""
import sys
from variegate.cli.main import main
main(["--help"], standalone_mode=False)
main(["info", "{address}"], standalone_mode=False)
sys.exit(" ".join({{"numba", "pyarrow", "matplotlib"}} & set(sys.modules)) or 0)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_query_file_takes_the_text_flags(records, shop, tmp_path):
    rows = ["|".join(f"größe {number}" for number in range(8))]
    rows += ["|".join(map(repr, query)) for query in shop.queries.tolist()]
    (tmp_path / "queries.csv").write_text("\n".join(rows), encoding="cp1252")
    flags = ["--encoding", "cp1252", "--delimiter", "|", "--header"]
    found = records("search", shop.folder, "--queries", tmp_path / "queries.csv", *flags)
    assert found == records("search", shop.folder, "--queries", shop.query_file)


def test_several_vectors_like_items_and_explanations(run, records, shop, target):
    flags = ["--queries", shop.query_file, "--color", "seller", "--exact"]
    options = {"color": "seller", "exact": True}
    [found] = records("search", target, *flags, "--any", "--per-query", 2, "--diversity", 0.3)
    wanted = shop.index.search_any(shop.queries, per_query=2, diversity=0.3, **options)
    assert found["ids"] == wanted.ids.tolist()
    assert found["query_indices"] == wanted.query_indices.tolist()

    lapsed = ["--between", "price=:0.45", "--or-missing", "price"]
    only = [word for id_ in (3, 4, 5, 6) for word in ("--only-id", id_)]
    [found] = records("search", target, "--like", 3, *lapsed, *only)
    assert sorted(found["ids"]) == [4, 6]
    assert "one of --queries and --like" in run("search", target).stderr

    found = records("explain", target, 4, 5, 9999, *flags[:2], "--limit", 1, *lapsed, *only)
    assert [each["reason"] for each in found] == ["hit", "filtered", "absent"]
    assert "5 fails the filter on 'price'" in run("explain", target, 5, *flags, *lapsed).stdout
