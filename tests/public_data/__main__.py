"""Fetch the public data that tests need, into BANDWATCH_RECORDINGS and the folders beside it."""

import argparse
import sys

from tests.public_data import catalogue
from tests.public_data.fetch import SERVER, fetch
from tests.support.needs import RECORDINGS


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.public_data", description=__doc__)
    parser.add_argument("--server", default=SERVER, help="A mirror. Default: %(default)s.")
    files = catalogue.load()
    faults = fetch(files, RECORDINGS, parser.parse_args().server)
    for fault in faults:
        print(f"error: {fault}", file=sys.stderr)
    if not faults:
        print(f"all {len(files)} files are in {RECORDINGS.parent}, with the right checksums")
    return 1 if faults else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
