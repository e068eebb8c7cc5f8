"""The options of the ``eqflow`` command."""

import argparse
from pathlib import Path

from eqflow_core import __version__


def make_parser() -> argparse.ArgumentParser:
    """A parser that gives the name of the subcommand as ``command``."""
    parser = argparse.ArgumentParser(
        prog="eqflow", description="Dynamics from unordered snapshots.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"eqflow {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    _book(command("book", "run the notebooks and build the book"))
    _compare(command("compare", "set two builds' results side by side, and fail on a regression"))
    _fit(command("fit", "find a flow in your own table of snapshots"))
    _life(command("life", "bring a drawing to life"))
    _train(command("train", "train the book's models ahead of a build, on one process or many"))
    return parser


def _book(book: argparse.ArgumentParser) -> None:
    _add_run_options(book, "NOTEBOOK", "run only these, such as 04_uniqueness")
    add = book.add_argument
    add("--recompute", action="store_true", help="remake stored results, from the trained models")
    add("--retrain", action="store_true", help="use no shipped weights and no stored results")
    add("--out", type=Path, default=Path("_build"), metavar="DIR", help="default: _build")
    add("--pdf", action="store_true", help="also write DIR/eqflow.pdf; needs Chromium")
    add("--estimate", action="store_true", help="only say how long it would take")
    add("--serve", action="store_true", help="then serve the book on this computer")
    add("--no-html", action="store_true", help="write the results, and no pages")


def _compare(compare: argparse.ArgumentParser) -> None:
    add = compare.add_argument
    for name in ("baseline", "candidate"):
        add(name, type=Path, metavar=name.upper(), help="a build, or its results.json")
    for name, default, meaning in (
        ("--atol", 0.001, "a number may move by this much"),
        ("--rtol", 0.02, "and by this share of itself"),
        ("--errors", 0.0, "and by this many standard errors, as the baseline has them"),
    ):
        add(name, type=float, default=default, metavar="X", help=f"{meaning}; default: {default:g}")


def _life(life: argparse.ArgumentParser) -> None:
    add = life.add_argument
    add("image", type=Path, metavar="IMAGE", help="a drawing, with its front at the top")
    add("--seed", default="0", metavar="N", help="default: 0")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder to write")


def _train(train: argparse.ArgumentParser) -> None:
    _add_run_options(train, "TOPIC", "train only these: points, patterns or creatures")
    train.add_argument("--estimate", action="store_true", help="only say how long it would take")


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


def _fit(fit: argparse.ArgumentParser) -> None:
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
