"""Check that the pinned versions have wheels for each platform and Python that the manual names.

    pip install uv && python tests/check_pins.py

It needs the package index, so `make test` does not run it.
"""

import os
import subprocess
import sys
from itertools import product

PYTHONS = ("3.11.2", "3.12", "3.13", "3.14")
PLATFORMS = (
    "x86_64-manylinux_2_28",
    "aarch64-manylinux_2_28",
    "aarch64-apple-darwin",
    "x86_64-pc-windows-msvc",
)
PURE_PYTHON = ("flowio",)  # published without a wheel, but needs no compiler


def fault(python, platform):
    command = ["uv", "pip", "compile", "--quiet", "pyproject.toml", "--extra=book", "--extra=test"]
    command += ["--constraint=constraints.txt", f"--python-version={python}"]
    command += [f"--python-platform={platform}", "--only-binary=:all:"]
    command += [f"--no-binary={name}" for name in PURE_PYTHON]
    variables = os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0"}
    done = subprocess.run(command, env=variables, capture_output=True, text=True)
    return " ".join(done.stderr.split()) if done.returncode else ""


if __name__ == "__main__":
    faults = {case: fault(*case) for case in product(PYTHONS, PLATFORMS)}
    for (python, platform), text in faults.items():
        print(f"Python {python} on {platform}: {text or 'resolves'}")
    sys.exit(any(faults.values()))
