"""The ``eqflow`` command. It imports little, so that help and refusals come at once."""

import argparse
import errno
import io
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from importlib.util import find_spec
from pathlib import Path
from typing import ClassVar

from eqflow_core import __version__

_FULL = ". Free some space and run the same command again. Earlier results are untouched."
_LOCKED = ". Check its permissions, or use another folder."
_REMEDIES: dict[int | None, str] = {errno.ENOSPC: _FULL, errno.EDQUOT: _FULL}
_REMEDIES |= {errno.EROFS: _LOCKED, errno.EACCES: _LOCKED}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="eqflow", description="Dynamics from unordered snapshots.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"eqflow {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    summary = "run the notebooks and build the book"
    book = commands.add_parser("book", help=summary, description=summary, allow_abbrev=False)
    _add_run_options(book, "NOTEBOOK", "run only these, such as 04_uniqueness")
    book.add_argument(
        "--recompute", action="store_true", help="make every record again, from the trained models"
    )
    book.add_argument(
        "--retrain", action="store_true", help="use no shipped weights and no stored results"
    )
    book.add_argument(
        "--out", type=Path, default=Path("_build"), metavar="DIR", help="default: _build"
    )
    book.add_argument(
        "--pdf", action="store_true", help="also write DIR/eqflow.pdf; needs Chromium"
    )
    book.add_argument("--estimate", action="store_true", help="only say how long it would take")
    book.add_argument("--serve", action="store_true", help="then serve the book on this computer")
    book.add_argument("--no-html", action="store_true", help="write the results, and no pages")
    book.set_defaults(run=_book)

    summary = "set two builds' results side by side, and fail on a regression"
    compare = commands.add_parser("compare", help=summary, description=summary, allow_abbrev=False)
    for name in ("baseline", "candidate"):
        compare.add_argument(
            name, type=Path, metavar=name.upper(), help="a build, or its results.json"
        )
    for name, default, meaning in (
        ("--atol", 0.001, "a number may move by this much"),
        ("--rtol", 0.02, "and by this share of itself"),
        ("--errors", 0.0, "and by this many standard errors, as the baseline has them"),
    ):
        words = f"{meaning}; default: {default:g}"
        compare.add_argument(name, type=float, default=default, metavar="X", help=words)
    compare.set_defaults(run=_compare)

    summary = "find a flow in your own table of snapshots"
    fit = commands.add_parser("fit", help=summary, description=summary, allow_abbrev=False)
    _add_fit_options(fit)
    fit.set_defaults(run=_fit)

    summary = "bring a drawing to life"
    life = commands.add_parser("life", help=summary, description=summary, allow_abbrev=False)
    life.add_argument(
        "image", type=Path, metavar="IMAGE", help="a drawing, with its front at the top"
    )
    life.add_argument("--seed", default="0", metavar="N", help="default: 0")
    life.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder to write")
    life.set_defaults(run=_life)

    summary = "train the book's models ahead of a build, on one process or many"
    train = commands.add_parser("train", help=summary, description=summary, allow_abbrev=False)
    _add_run_options(train, "TOPIC", "train only these: points, patterns or creatures")
    train.add_argument("--estimate", action="store_true", help="only say how long it would take")
    train.set_defaults(run=_train)
    return parser


def _add_run_options(parser: argparse.ArgumentParser, part: str, only: str) -> None:
    parser.add_argument(
        "--profile", metavar="P", help="smoke, quick, laptop (the default) or paper"
    )
    parser.add_argument("--only", nargs="+", action="extend", default=[], metavar=part, help=only)
    parser.add_argument(
        "-p",
        nargs=2,
        action="append",
        default=[],
        dest="parameters",
        metavar=("NAME", "VALUE"),
        help="set a notebook parameter, such as -p seed 3; may be repeated",
    )


def _add_fit_options(fit: argparse.ArgumentParser) -> None:
    fit.add_argument(
        "file",
        type=Path,
        metavar="FILE",
        help="a table (CSV, xlsx, Parquet, npy, mat, rds, FCS, 10x, h5ad), or images in an npy file",
    )
    fit.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder to write")
    fit.add_argument("--overwrite", action="store_true", help="replace earlier results in DIR")

    add = fit.add_argument_group("reading").add_argument
    add("--columns", metavar="A,B,...", help="default: all that look like measurements")
    add("--key", help="the sheet, array, FCS data set, layer or obsm key (X for the matrix)")
    add("--encoding", help="of a text file, such as cp1252; default: detect it")
    add("--decimal", metavar="MARK", help=". or , default: detect it")
    turn = "whether the snapshots are the columns; default: yes if rows are plainly variables"
    add("--transpose", action=argparse.BooleanOptionalAction, help=turn)
    spill = "do not apply an FCS file's spillover matrix"
    add("--no-compensate", action="store_false", dest="compensate", help=spill)

    add = fit.add_argument_group("fitting").add_argument
    methods = "auto (the default), equations, cycle, neural, training-free or gaussian"
    add("--method", default="auto", metavar="M", help=methods)
    add("--seed", type=int, default=0, metavar="N", help="default: 0")
    add("--log1p", action="store_true", help="fit log(1 + x), as for counts and intensities")
    add(
        "--arcsinh",
        type=float,
        nargs="?",
        const=150.0,
        metavar="C",
        help="fit arcsinh(x / C), as for cytometry; C is 150 if not given",
    )
    add("--genes", metavar="A,B,...", help="genes known to cycle, as a hint; or a file of them")
    add("--pca", type=int, metavar="N", help="fit N principal components")
    term = "a term for the equations besides polynomials, such as 'sin(x)'; may be repeated"
    add("--term", action="append", default=[], dest="terms", metavar="TERM", help=term)

    add = fit.add_argument_group("the direction of time").add_argument
    add("--order", metavar="COLUMN", help="a rough time, or labels in order as in phase=G1,S,G2")
    add("--reverse", action="store_true", help="give -v in place of v")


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
    browser = (
        pdf.find_browser() if arguments.pdf else None
    )  # before the work, in case there is none
    remake = "retrain" if arguments.retrain else "recompute" if arguments.recompute else ""
    if arguments.estimate:
        estimate(plan, remake)
        return
    html = build(plan, arguments.out.expanduser().resolve(), remake, not arguments.no_html)
    if arguments.no_html:
        older = " The pages beside them are from an earlier build." * html.exists()
        print(f"The results are in {html.with_name('results.json')}.{older}")
        return
    print(f"The book is at {(html / 'index.html').as_uri()}", flush=True)
    if browser:
        print(f"The PDF is at {pdf.write(plan.sources, html, browser)}", flush=True)
    if arguments.serve:
        _serve(html)


class _Handler(SimpleHTTPRequestHandler):
    """Browsers refuse a module of the wrong type, and Windows' registry often has it wrong."""

    extensions_map: ClassVar = {  # type: ignore[misc]
        ".js": "text/javascript",
        ".css": "text/css",
        ".html": "text/html",
        ".svg": "image/svg+xml",
        ".webp": "image/webp",
    }


def _serve(folder: Path) -> None:
    handler = partial(_Handler, directory=str(folder))
    try:
        server = ThreadingHTTPServer(("127.0.0.1", 8000), handler)
    except OSError:
        server = ThreadingHTTPServer(("127.0.0.1", 0), handler)
    print(f"Serving it at http://127.0.0.1:{server.server_port}/ until Ctrl-C.", flush=True)
    with server, suppress(KeyboardInterrupt):
        server.serve_forever()


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 for success, 1 for a failure and 2 for a refused request."""
    for stream in (sys.stdout, sys.stderr):  # a console that lacks a letter must not end the run
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = _parser().parse_args(argv)
    try:
        arguments.run(arguments)
    except (ValueError, RuntimeError, OSError, FloatingPointError) as error:
        remedy = _REMEDIES.get(getattr(error, "errno", None), "")
        print(f"eqflow: {error}{remedy}", file=sys.stderr)
        return 2 if isinstance(error, ValueError) else 1
    except KeyboardInterrupt:
        print("eqflow: Interrupted. Run the same command to carry on.", file=sys.stderr)
        return 130
    return 0
