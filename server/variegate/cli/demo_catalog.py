"""A made-up catalogue of ads, in which three sellers place most of them."""

import time
from dataclasses import dataclass
from itertools import compress, product

import numpy as np
from numpy.typing import NDArray

AD_COUNT = 30_000
QUERY_COUNT = 200
DIMENSION = 64
STYLE_DIMENSION = 8
"""Of what sets an ad apart beyond its title."""

FIRST_QUERY = ("bags", "green", "canvas", "backpack")
SHADES = "red blue green black white grey navy pink teal beige brown olive"
RANGES = {
    "bags": ("canvas leather nylon felt cork denim", "backpack tote satchel duffel rucksack"),
    "shoes": ("suede leather canvas mesh rubber wool", "boots sneakers sandals loafers clogs"),
    "clothes": ("cotton linen wool silk denim fleece", "shirt jacket scarf sweater trousers"),
    "kitchen": ("steel enamel ceramic glass copper clay", "kettle teapot mug bowl pitcher"),
    "furniture": ("oak pine wicker steel bamboo birch", "chair desk stool bench bookcase"),
    "lighting": ("brass paper glass steel rattan marble", "lamp lantern sconce pendant torch"),
    "garden": ("clay zinc cedar stone plastic iron", "planter trellis birdbath bucket urn"),
    "toys": ("wooden plush tin felt foam knitted", "robot train whale rocket dinosaur"),
}
"""Each category's materials and products."""

GIANTS = ("Monopolymart", "Behemothco", "Gigantorama")
LEADER_SHARE, OTHER_GIANT_SHARE = 0.8, 0.06
"""Of a category's ads. The giants take turns to lead."""
MOODS = "Sleepy Dizzy Shy Jolly Soggy Tiny Bashful Witty Giddy Humble Nimble Plucky Dapper Fussy"
ANIMALS = "Newt Yak Mole Wren Vole Toad Moth Crab Lynx Emu Eel Gnu Ibis Tern Pika Hare Slug Dodo"

COUNTRIES = {"US": 0.5, "CA": 0.2, "GB": 0.2, "DE": 0.15, "JP": 0.1}
"""The chance that an ad targets each. One that targets none may be shown anywhere."""
DAY = 86_400

Words = tuple[str, ...]
"""A category, then the words of a title."""


@dataclass(frozen=True)
class Catalog:
    vectors: NDArray[np.float32]
    titles: list[str]
    sellers: list[str]
    categories: list[str]
    queries: NDArray[np.float32]
    first_query_title: str
    numbers: dict[str, NDArray[np.float64]]
    """`price`, `log_bid`, and a flight's `starts` and `ends` in seconds since 1970."""
    countries: list[list[str]]
    now: int


def make_catalog(seed: int = 0) -> Catalog:
    """A vector is a weighted sum of a random direction per word, plus the ad's own style."""
    random = np.random.default_rng(seed)
    kinds: list[Words] = [
        (category, *title)
        for category, (materials, products) in RANGES.items()
        for title in product(SHADES.split(), materials.split(), products.split())
    ]
    vocabulary, words = np.unique(kinds, return_inverse=True)
    directions = random.standard_normal((len(vocabulary), DIMENSION))
    meanings = np.einsum("w,kwd->kd", [1.0, 0.4, 0.45, 0.8], directions[words.reshape(-1, 4)])
    styles = random.standard_normal((STYLE_DIMENSION, DIMENSION)) * 0.25

    def embed(chosen: NDArray[np.int64]) -> NDArray[np.float32]:
        style = random.standard_normal((len(chosen), STYLE_DIMENSION)) @ styles
        return np.asarray(meanings[chosen] + style, np.float32)

    ads = random.integers(0, len(kinds), AD_COUNT)
    asked = random.integers(0, len(kinds), QUERY_COUNT)
    asked[0] = kinds.index(FIRST_QUERY)
    titles = np.array([" ".join(kind[1:]).capitalize() for kind in kinds])
    categories = np.array([kind[0] for kind in kinds])[ads]
    now = int(time.time())
    return Catalog(
        vectors=embed(ads),
        titles=titles[ads].tolist(),
        sellers=_sellers(random, np.unique(categories, return_inverse=True)[1]),
        categories=categories.tolist(),
        queries=embed(asked),
        first_query_title=" ".join(FIRST_QUERY[1:]),
        numbers=_numbers(random, now),
        countries=_countries(random),
        now=now,
    )


def _numbers(random: np.random.Generator, now: int) -> dict[str, NDArray[np.float64]]:
    starts = now + DAY * random.uniform(-30, 5, AD_COUNT)
    return {
        "price": random.lognormal(np.log(40), 0.6, AD_COUNT).round(2),
        "log_bid": random.normal(np.log(0.5), 0.7, AD_COUNT),
        "starts": starts.round(),
        "ends": (starts + DAY * random.uniform(7, 60, AD_COUNT)).round(),
    }


def _countries(random: np.random.Generator) -> list[list[str]]:
    targets = random.random((AD_COUNT, len(COUNTRIES))) < list(COUNTRIES.values())
    return [list(compress(COUNTRIES, row)) for row in targets.tolist()]


def _sellers(random: np.random.Generator, categories: NDArray[np.intp]) -> list[str]:
    shops = [" ".join(name) for name in product(MOODS.split(), ANIMALS.split())]
    shares = [LEADER_SHARE, *[OTHER_GIANT_SHARE] * (len(GIANTS) - 1)]
    shares += [(1 - sum(shares)) / len(shops)] * len(shops)
    drawn = random.choice(len(shares), len(categories), p=shares)
    sellers = np.where(drawn < len(GIANTS), (drawn + categories) % len(GIANTS), drawn)
    names: list[str] = np.array([*GIANTS, *shops])[sellers].tolist()
    return names
