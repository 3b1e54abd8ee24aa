"""`variegate demo`."""

import shlex
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource

from variegate.cli.queries import answers
from variegate.cli.search_options import Settings
from variegate.cli.terminal import counted, printable, show, table, waiting

if TYPE_CHECKING:
    from rich.text import Text

    from variegate.cli.demo_catalog import Catalog
    from variegate.client import Client
    from variegate.common.hits import Hits

K = 10
SEARCHES: dict[str, Settings] = {
    "Plain": {"k": K},
    "Diverse": {"k": K, "k_prime": 1, "color": "seller"},
}
FREE_PORT = "127.0.0.1:0"


@click.command()
@click.option("--serve", is_flag=True, help="Keep the server up until Ctrl-C.")
@click.option(
    "--listen",
    metavar="HOST:PORT",
    default="127.0.0.1:50051",
    show_default=True,
    envvar="VARIEGATE_LISTEN",
    help="Where --serve answers gRPC.",
)
@click.option(
    "--metrics-listen",
    metavar="HOST:PORT",
    default="127.0.0.1:9464",
    show_default=True,
    envvar="VARIEGATE_METRICS_LISTEN",
    help="Where --serve answers /metrics.",
)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Also save the index as DIR/index, and the queries as DIR/queries.npy.",
)
def command(serve: bool, listen: str, metrics_listen: str, out: Path | None) -> None:
    """Compare plain and diverse answers on made-up ads."""
    source = click.get_current_context().get_parameter_source
    if not serve and ParameterSource.COMMANDLINE in (source("listen"), source("metrics_listen")):
        raise click.UsageError("--listen and --metrics-listen need --serve")
    import numpy as np

    from variegate.cli.demo_catalog import make_catalog
    from variegate.client import Client
    from variegate.core import Index
    from variegate.server.hosting.embedded import running_server
    from variegate.server.hosting.signals import STOP, catching

    catalog = make_catalog()
    _introduce(catalog)
    with ExitStack() as stack:
        with waiting("Building the index. The first run also compiles the kernels: please wait"):
            colors = {"seller": catalog.sellers, "category": catalog.categories}
            index = Index.build(catalog.vectors, colors=colors, metric="cosine")
            if out:
                out.mkdir(parents=True, exist_ok=True)
                index.save(out / "index")
                np.save(out / "queries.npy", catalog.queries)
            server = stack.enter_context(
                running_server(index, listen=listen, metrics_listen=metrics_listen)
                if serve
                else running_server(index, listen=FREE_PORT)
            )
        # From here a stop must drain the server, even before its address has been shown.
        stops = stack.enter_context(catching(*STOP)) if serve else None
        with Client(server.address) as client:
            _compare(client, catalog)
        _suggest(server.address if serve else None, out)
        while stops and stops.next() is None:
            pass


def _introduce(catalog: "Catalog") -> None:
    from variegate.cli.demo_catalog import GIANTS

    share = sum(map(catalog.sellers.count, GIANTS)) / len(catalog.sellers)
    show(
        f"{len(catalog.titles):,} made-up ads from {len(set(catalog.sellers))} sellers. "
        f"{len(GIANTS)} of them place {share:.0%} of the ads."
    )


def _compare(client: "Client", catalog: "Catalog") -> None:
    from statistics import mean, median

    from variegate.common.hits import recall_of

    columns, summary = [], []
    for name, settings in SEARCHES.items():
        found, seconds = zip(*answers(client, catalog.queries, settings), strict=True)
        exact = [hits for hits, _ in answers(client, catalog.queries, settings | {"exact": True})]
        columns.append(_cells(found[0], catalog))
        summary.append(
            [
                name,
                f"{mean(len(set(hits.colors)) for hits in found):.1f}",
                f"{mean(map(recall_of, found, exact)):.3f}",
                f"{median(seconds) * 1000:.2f} ms",
            ]
        )
    pairs = enumerate(zip(*columns, strict=True), start=1)
    rows = [[str(rank), *plain, *diverse] for rank, (plain, diverse) in pairs]
    show(
        "",
        f'A shopper looks for "{catalog.first_query_title}":',
        "",
        table(["#", "Plain search", "Seller", "Diverse: one per seller", "Seller"], rows, "><<<<"),
        "",
        f"Over {counted(len(catalog.queries), 'such request')}, sent by gRPC:",
        "",
        table(["Search", f"Sellers in {K} ads", "Recall", "Round trip"], summary, "<>>>"),
        "",
        "Recall is the share of the exact answer, from a full scan, that came back.",
    )


def _cells(hits: "Hits", catalog: "Catalog") -> "list[tuple[str, Text]]":
    """Each hit's title and seller. A seller that comes up more than once stands out."""
    from rich.text import Text

    return [
        (catalog.titles[id_], Text(seller, "red" if hits.colors.count(seller) > 1 else "green"))
        for id_, seller in zip(hits.ids, hits.colors, strict=True)
    ]


def _suggest(address: str | None, out: Path | None) -> None:
    def path(name: str) -> str:
        return printable(shlex.quote(str((out or Path()) / name)))

    target = address or path("index")
    steps = [f"variegate info {target}"] if address or out else []
    if out:
        steps.append(
            f"variegate search {target} --queries {path('queries.npy')} --color seller --limit 1"
        )
    if not steps:
        steps = [
            "variegate demo --serve --out demo    # keep this server up, and save its queries",
            "variegate build --help               # index your own vectors",
        ]
    heading = f"Serving on {address} until Ctrl-C. In another terminal:" if address else "Next:"
    show("", heading, *(f"  {step}" for step in steps))
