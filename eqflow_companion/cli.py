"""The ``eqflow`` command. Each subcommand imports its own code, so that help comes at once."""

import argparse
import atexit
import errno
import gc
import io
import os
import sys
from collections.abc import Sequence
from importlib.util import find_spec

from eqflow_companion.commands.parser import make_parser

_FULL = ". Free some space and run the same command again. Earlier results are untouched."
_LOCKED = ". Check its permissions, or use another folder."
_REMEDIES: dict[int | None, str] = {errno.ENOSPC: _FULL, errno.EDQUOT: _FULL}
_REMEDIES |= {errno.EROFS: _LOCKED, errno.EACCES: _LOCKED}


def _fit(arguments: argparse.Namespace) -> None:
    os.environ.pop("MPLBACKEND", None)  # the report needs none, and a wrong one stops the import
    from eqflow_fit.command.run import Options, fit_file

    options = Options(**{name: getattr(arguments, name) for name in Options.__annotations__})
    fit_file(arguments.file.expanduser(), arguments.out.expanduser(), options, arguments.overwrite)


def _compare(arguments: argparse.Namespace) -> None:
    from eqflow_companion.commands.compare import Tolerance, compare

    tolerance = Tolerance(arguments.atol, arguments.rtol, arguments.errors)
    compare(arguments.baseline.expanduser(), arguments.candidate.expanduser(), tolerance)


def _life(arguments: argparse.Namespace) -> None:
    from eqflow_companion.commands.life import bring_to_life
    from eqflow_companion.profiles.parameters import read_knobs

    seed = read_knobs({"seed": arguments.seed})["seed"]
    bring_to_life(arguments.image.expanduser(), arguments.out.expanduser(), seed)


def _require_book_extra() -> None:
    if not all(map(find_spec, ("accelerate", "papermill", "jupyter_book"))):
        raise ValueError("This needs the 'book' extra. In a clone: pip install '.[book]'")


def _train(arguments: argparse.Namespace) -> None:
    _require_book_extra()
    from eqflow_companion.build.plan import make_plan
    from eqflow_companion.profiles.table import TOPICS
    from eqflow_core.names import require_known

    plan = make_plan(arguments.profile, (), dict(arguments.parameters))
    for topic in arguments.only:
        require_known("topic", topic, TOPICS)
    from eqflow_companion.commands.train import train
    from eqflow_companion.profiles.study import Study

    topics = [topic for topic in TOPICS if topic in (arguments.only or TOPICS)]
    train(Study.open(plan.settings.profile, **plan.knobs), topics, arguments.estimate)


def _book(arguments: argparse.Namespace) -> None:
    _require_book_extra()
    from eqflow_companion.build import pdf
    from eqflow_companion.build.plan import make_plan
    from eqflow_companion.build.run import build, estimate

    plan = make_plan(arguments.profile, arguments.only, dict(arguments.parameters))
    if arguments.no_html and (arguments.pdf or arguments.serve):
        raise ValueError("--pdf and --serve need the pages. Drop them, or --no-html.")
    browser = pdf.find_browser() if arguments.pdf else None  # refuse before the work
    remake = "retrain" if arguments.retrain else "recompute" if arguments.recompute else ""
    if arguments.estimate:
        estimate(plan, remake)
        return
    html = build(plan, arguments.out.expanduser().resolve(), remake, not arguments.no_html)
    if arguments.no_html:
        older = " The pages beside them are from an earlier build." if html.exists() else ""
        print(f"The results are in {html.with_name('results.json')}.{older}")
        return
    print(f"The book is at {(html / 'index.html').as_uri()}", flush=True)
    if browser:
        print(f"The PDF is at {pdf.write(plan.sources, html, browser)}", flush=True)
    if arguments.serve:
        from eqflow_companion.commands.server import serve

        serve(html)


_COMMANDS = {"book": _book, "compare": _compare, "fit": _fit, "life": _life, "train": _train}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 for success, 1 for a failure and 2 for a refused request."""
    for stream in (sys.stdout, sys.stderr):  # a console that lacks a letter must not end the run
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Collecting garbage among torch's objects, as they load and at exit, would cost a second.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    arguments = make_parser().parse_args(argv)
    try:
        _COMMANDS[arguments.command](arguments)
    except (ValueError, RuntimeError, OSError, FloatingPointError) as error:
        remedy = _REMEDIES.get(getattr(error, "errno", None), "")
        print(f"eqflow: {error}{remedy}", file=sys.stderr)
        return 2 if isinstance(error, ValueError) else 1
    except KeyboardInterrupt:
        print("eqflow: Interrupted. Run the same command to carry on.", file=sys.stderr)
        return 130
    return 0
