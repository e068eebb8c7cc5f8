"""Compare the verdicts of two builds, such as one from shipped weights and one retrained."""

import argparse
import json
import sys
from pathlib import Path
from typing import Any


def _claims(folder: str) -> dict[str, dict[str, Any]]:
    try:
        return json.loads(Path(folder, "results.json").read_bytes())["claims"]
    except OSError:
        sys.exit(f"{folder} has no results.json. Give the --out folder of a finished build.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("builds", nargs=2, type=_claims, metavar="FOLDER")
    first, second = parser.parse_args().builds
    if missing := first.keys() ^ second.keys():
        sys.exit(f"Only one build has {min(missing)}. Build all the chapters in both.")
    judged = [name for name, claim in first.items() if claim["rule"] != "none"]
    changed = [name for name in judged if first[name]["verdict"] != second[name]["verdict"]]
    print(f"{len(judged) - len(changed)} of {len(judged)} verdicts agree.")
    for name in changed:
        both = (f"{each[name]['verdict']} ({each[name]['measured']})" for each in (first, second))
        print(f"{name}: {', then '.join(both)}")


if __name__ == "__main__":
    main()
