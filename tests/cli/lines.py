"""Command lines that several tests use."""

import json

from tests.support import FLAGS

COMBINE = "combine A.csv --study study.toml --key A.key --payloads payloads --json"


def init(table, out):
    keys = " ".join(f"--key {name}.pub" for name in "ABCDE")
    return f"study init {table} --target A {' '.join(FLAGS)} {keys} --out {out}"


def share(name, more="--yes"):
    return f"share {name}.csv --study study.toml --key {name}.key --out payloads {more}"


def reasons(printed):
    return {site["name"]: site["reason"] for site in json.loads(printed.out)["sites"]}
