"""The command line. The report goes to standard output and progress to standard error."""

import argparse
import signal
import sys
from pathlib import Path

from . import Failure, data_set, race, replay, report, rules, scrape, size
from .products import PRODUCTS, Product


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="scripts/compare",
        description="Measures Silverback and its peers, one at a time, and prints Markdown tables."
        " The race replays a recording as many hosts, for ingest CPU, query time, memory and"
        " recovery. The size part, which Prometheus sits out, weighs compacted data sets.",
    )
    add = parser.add_argument
    add(
        "--servers",
        nargs="+",
        choices=PRODUCTS,
        default=list(PRODUCTS),
        metavar="NAME",
        help="any of %(choices)s (default: all); put -- between these and a FILE",
    )
    add("--hosts", type=int, default=30, metavar="N", help="in the race (default: %(default)s)")
    add("--scrapes", type=int, default=600, metavar="N", help="15 s apart (default: %(default)s)")
    add(
        "--only",
        choices=("race", "size", "rules", "scrape"),
        help="run one part (default: race and size)",
    )
    add("--rules", type=Path, metavar="FOLDER", help="the rule files for --only rules")
    add("--targets", type=int, default=100, metavar="N", help="to scrape (default: %(default)s)")
    add("--seconds", type=int, default=50, metavar="N", help="of scraping (default: %(default)s)")
    add("files", nargs="*", type=Path, metavar="FILE.jsonl.gz", help="more data sets to weigh")

    options = parser.parse_args()
    options.racers = [PRODUCTS[name] for name in dict.fromkeys(options.servers)]
    options.weighed = [p for p in options.racers if p.compaction and options.only != "race"]
    if options.hosts < race.FEWEST_HOSTS or options.scrapes < race.FEWEST_SCRAPES:
        parser.error(
            f"the queries need {race.FEWEST_HOSTS} hosts and {race.FEWEST_SCRAPES} scrapes"
        )
    if (options.only == "rules") != bool(options.rules):
        parser.error("--only rules and --rules go together")
    if options.targets < 1 or options.seconds < 2:
        parser.error("scraping needs a target and 2 seconds")
    if options.files and options.only not in (None, "size"):
        parser.error(f"files are for the size part, which --only {options.only} leaves out")
    if (options.files or options.only == "size") and not options.weighed:
        parser.error("the size part needs silverback or victoria-metrics")
    return options


def run_race(products: list[Product], fleet: data_set.DataSet, hosts: int, scrapes: int) -> str:
    print("Encoding the requests", file=sys.stderr)
    traffic = replay.build(fleet, hosts, scrapes)
    floor = race.snappy_floor(traffic)
    results = {}
    for product in products:
        print(f"Racing {product.title}", file=sys.stderr)
        results[product] = race.measure(product, traffic)
    return (
        f"\n## Race\n\n{hosts} hosts and {scrapes} scrapes: {traffic.series_count:,} series and"
        f" {traffic.sample_count:,} samples.\n"
        f"Snappy alone, the floor of ingest CPU, takes {report.number(floor)} ns a sample.\n\n"
        + report.table(results)
    )


def run_size(products: list[Product], data_sets: list[data_set.DataSet]) -> str:
    results: dict[Product, report.Figures] = {product: {} for product in products}
    for data in data_sets:
        for product in products:
            print(f"Weighing {data.name} in {product.title}", file=sys.stderr)
            results[product] |= size.measure(product, data)
    return "\n## Size\n\n" + report.table(results)


def compare(options: argparse.Namespace) -> None:
    if options.only == "rules":
        print(report.setting({product: product.version() for product in rules.PRODUCTS}))
        print(rules.run(data_set.load(data_set.FLEET), options.hosts, options.rules))
        return
    if options.only == "scrape":
        print(report.setting({product: product.version() for product in scrape.PRODUCTS}))
        print(scrape.run(data_set.load(data_set.FLEET), options.targets, options.seconds))
        return
    # Find a missing program or a bad file now, and not after a long race.
    products = options.weighed if options.only == "size" else options.racers
    versions = {product: product.version() for product in products}
    data_sets = [data_set.load(path) for path in (data_set.FLEET, *options.files)]
    names = [data.name for data in data_sets]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise Failure(f"two data sets are named {repeated[0]}; fleet is always included")

    print(report.setting(versions), flush=True)
    if options.only != "size":
        print(run_race(options.racers, data_sets[0], options.hosts, options.scrapes), flush=True)
    if options.weighed:
        print(run_size(options.weighed, data_sets))


def main() -> None:
    # Exiting by an exception stops the running server and deletes its folder.
    for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, lambda number, _: sys.exit(128 + number))
    try:
        compare(parse_arguments())
    except (Failure, OSError) as error:
        sys.exit(f"compare: {error}")


if __name__ == "__main__":
    main()
