"""`python -m node_agent.core` builds the core in place, unless it is up to date."""

import argparse
import sys

from node_agent.core import build


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m node_agent.core", description=__doc__)
    parser.add_argument(
        "--check", action="store_true", help="only exit with 1 if it needs building"
    )
    arguments = parser.parse_args()
    if build.is_built(build.HOME):
        return 0
    if arguments.check:
        return 1
    try:
        build.build(build.HOME)
    except build.BuildError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    print(f"built the compiled core in {build.HOME}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
