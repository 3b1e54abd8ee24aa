"""`variegate demo`."""

import math
import shlex
from contextlib import ExitStack
from pathlib import Path
from string import ascii_letters
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource

from variegate.cli.queries import answers
from variegate.cli.search_options import Settings
from variegate.cli.terminal import counted, printable, show, table, waiting

if TYPE_CHECKING:
    from rich.table import Table
    from rich.text import Text

    from variegate.cli.demo_catalog import Catalog
    from variegate.client import Client
    from variegate.common.hits import Hits

K = 10
COUNTRY, TOP_PRICE, BID_WEIGHT = "CA", 50, 0.05
CAP_PENALTY = 0.05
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
    """Compare plain, capped and targeted answers on made-up ads."""
    source = click.get_current_context().get_parameter_source
    if not serve and ParameterSource.COMMANDLINE in (source("listen"), source("metrics_listen")):
        raise click.UsageError("--listen and --metrics-listen need --serve")
    import numpy as np

    from variegate.cli.demo_catalog import make_catalog
    from variegate.client import Client
    from variegate.core import Index
    from variegate.server.host.embedded import running_server
    from variegate.server.host.signals import STOP, catching

    catalog = make_catalog()
    _introduce(catalog)
    with ExitStack() as stack:
        with waiting("Building the index. The first run also compiles the kernels: please wait"):
            index = Index.build(
                catalog.vectors,
                colors={"seller": catalog.sellers, "category": catalog.categories},
                numbers=catalog.numbers,
                tags={"countries": catalog.countries},
                payloads={"title": catalog.titles},
                metric="cosine",
            )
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


def _searches(now: int) -> dict[str, Settings]:
    plain: Settings = {"k": K, "returning": ["title"]}
    targeted = {
        "k": K,
        "color": "seller",
        "boost": {"log_bid": BID_WEIGHT},
        "where": {"countries": [COUNTRY, None]},
        "between": {"starts": (None, now), "ends": (now, None), "price": (None, TOP_PRICE)},
        "or_missing": ["starts", "ends"],
        "returning": ["title", "countries", "price", "log_bid", "ends"],
    }
    hard = plain | {"color": "seller"}
    soft = hard | {"cap_penalty": CAP_PENALTY}
    return {"Plain": plain, "Hard cap": hard, "Soft cap": soft, "Targeted": targeted}


def _compare(client: "Client", catalog: "Catalog") -> None:
    from statistics import mean, median

    from variegate.common.hits import recall_of

    firsts, summary = [], []
    for name, settings in _searches(catalog.now).items():
        found, seconds = zip(*answers(client, catalog.queries, settings), strict=True)
        exact = [hits for hits, _ in answers(client, catalog.queries, settings | {"exact": True})]
        firsts.append(found[0])
        summary.append(
            [
                name,
                f"{mean(len(set(hits.colors)) for hits in found):.1f}",
                f"{mean(float(hits.distances.mean()) for hits in found):.3f}",
                f"{mean(map(recall_of, found, exact)):.3f}",
                f"{median(seconds) * 1000:.2f} ms",
            ]
        )
    *side_by_side, targeted = firsts
    sellers = dict.fromkeys(seller for hits in side_by_side for seller in hits.colors)
    letters = dict(zip(sellers, ascii_letters.swapcase(), strict=False))
    columns = [_cells(hits, letters, catalog.first_query_title) for hits in side_by_side]
    show(
        "",
        f'A shopper looks for "{catalog.first_query_title}". Each letter is a seller.',
        "",
        table(["Plain", "Hard cap: one a seller", "Soft cap"], zip(*columns, strict=True), "<<<"),
        "",
        "A hard cap fills the page with whatever other sellers have. A soft cap",
        f"(cap_penalty={CAP_PENALTY}) lets a seller in again if its ad is that much nearer.",
        "",
        "An ad server's whole request: the best ads by relevance and bid, one per seller,",
        f"that may be shown in {COUNTRY}, are in flight now and cost at most ${TOP_PRICE}.",
        "",
        _targeted_table(targeted, catalog.now),
        "",
        f"Ads are ranked by score: the distance, less {BID_WEIGHT} times the log of the bid.",
        "",
        f"Over {counted(len(catalog.queries), 'such request')}, sent by gRPC:",
        "",
        table(
            ["Search", f"Sellers in {K} ads", "Distance", "Recall", "Round trip"], summary, "<>>>>"
        ),
        "",
        "Recall is the share of the exact answer, from a full scan, that came back.",
    )


def _cells(hits: "Hits", letters: dict[str, str], wanted: str) -> "list[Text]":
    """A seller that comes up more than once stands out, and a word not asked for fades."""
    from rich.text import Text

    return [
        Text.assemble(
            (letters[seller], "red" if hits.colors.count(seller) > 1 else "green"),
            *(
                (f" {word}", "" if word.lower() in wanted.split() else "dim")
                for word in title.split()
            ),
        )
        for title, seller in zip(hits.fields["title"], hits.colors, strict=True)
    ]


def _targeted_table(hits: "Hits", now: int) -> "Table":
    from variegate.cli.demo_catalog import DAY

    fields = hits.fields
    columns = {
        "Ad": fields["title"],
        "Seller": hits.colors,
        "Targets": [" ".join(countries) or "all" for countries in fields["countries"]],
        "Ends": [f"{math.ceil((end - now) / DAY)} d" for end in fields["ends"]],
        "Price": [f"{price:.2f}" for price in fields["price"]],
        "Bid": [f"{math.exp(log_bid):.2f}" for log_bid in fields["log_bid"]],
        "Score": [f"{score:.3f}" for score in hits.scores],
    }
    return table(list(columns), zip(*columns.values(), strict=True), "<<<>>>>")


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
