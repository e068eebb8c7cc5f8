"""The built book as one PDF: its pages are joined, and a Chromium browser prints them."""

import os
import posixpath
import shutil
import subprocess
import uuid
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlsplit

from bs4 import BeautifulSoup, Tag

from eqflow_companion.build.plan import pages
from eqflow_companion.build.run import WRITTEN
from eqflow_fit.command.folders import publish_file

NAME = "eqflow.pdf"
_BROWSERS = (
    *("chromium", "chromium-browser", "google-chrome", "google-chrome-stable"),
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
    r"C:\Program Files\Google\Chrome\Application\chrome.exe",
    r"C:\Program Files (x86)\Microsoft\Edge\Application\msedge.exe",
)
_FLAGS = (
    *("--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync", "--force-prefers-reduced-motion"),
    *("--no-pdf-header-footer", "--generate-pdf-document-outline", "--virtual-time-budget=60000"),
)
_FOR_SCREENS = "script, details.hide, .eq-download, .eq-kernel, .headerlink, .eq-figure span"
_MATHJAX = "script[src*=mathjax], script:-soup-contains('window.MathJax')"
_LONGEST_PRINT = 600  # seconds


def find_browser() -> str:
    """The program that ``EQFLOW_CHROMIUM`` names, or else an installed Chromium, Chrome or Edge."""
    chosen = os.environ.get("EQFLOW_CHROMIUM")
    if found := next(filter(None, map(shutil.which, [chosen] if chosen else _BROWSERS)), None):
        return found
    raise ValueError(
        f"A PDF needs {chosen or 'Chromium, Chrome or Edge'}, which was not found. "
        "Install one, or set EQFLOW_CHROMIUM to its program."
    )


def _read(html: Path, name: str) -> BeautifulSoup:
    return BeautifulSoup((html / f"{name}.html").read_bytes(), "html.parser")


def _for_print(article: Tag, name: str, names: list[str]) -> Tag:
    """Open what is folded, and make ids and links work within one document."""
    for tag in article.select(_FOR_SCREENS):
        tag.extract()
    for tag in article.select("details"):
        tag["open"] = ""
    for tag in article.select("img"):
        tag["loading"] = "eager"
    for tag in article.select("[id]"):
        tag["id"] = f"{name}:{tag['id']}"
    article["id"] = f"{name}:"
    for link in article.select("a[href]"):
        if not (address := urlsplit(str(link["href"]))).scheme:
            path = posixpath.normpath(f"{name}/../{address.path}") if address.path else name
            if (target := path.removesuffix(".html")) in names:
                link["href"] = f"#{target}:{address.fragment}"
            else:
                del link["href"]  # it would point into this computer
    return article


def joined(sources: Path, html: Path) -> str:
    """All pages as one, with the first page's styles. Each demo shows its still."""
    names = pages(sources)
    books = [_read(html, name) for name in names]
    styles = "".join(map(str, books[0].select("head link[rel=stylesheet]")))
    maths = max(("".join(map(str, page.select(_MATHJAX))) for page in books), key=len)
    articles = (
        _for_print(page.select("article")[0], name, names)
        for page, name in zip(books, names, strict=True)
    )
    return (
        f'<!DOCTYPE html><html lang="en" data-theme="light" class="eq-print"><head><meta charset="utf-8">'
        f"<title>eqflow</title>{styles}{maths}"
        f'</head><body><main class="bd-content">{"".join(map(str, articles))}</main></body></html>'
    )


def write(sources: Path, html: Path, browser: str) -> Path:
    """Print the book in the folder ``html`` to a file beside that folder."""
    target = html.with_name(NAME)
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    as_root = ["--no-sandbox"] if is_root else []  # or it will not start
    # Beside the pages, whose relative addresses it shares
    single_page = html / "book" / f".{uuid.uuid4().hex}.html"
    single_page.write_text(joined(sources, html), "utf-8")
    with TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        printed = Path(scratch, NAME)
        places = [f"--user-data-dir={scratch}", f"--print-to-pdf={printed}", single_page.as_uri()]
        try:
            command = [browser, *_FLAGS, *as_root, *places]
            log = subprocess.run(command, capture_output=True, timeout=_LONGEST_PRINT).stderr
        except subprocess.TimeoutExpired:
            log = f"It ran for {_LONGEST_PRINT} s.".encode()
        finally:
            single_page.unlink()
        if not printed.exists():
            raise RuntimeError(
                f"{browser} printed no PDF. The pages are built. Set EQFLOW_CHROMIUM to try another "
                f"browser.\n{log.decode(errors='replace')[-500:]}"
            )
        for notice in publish_file(printed.read_bytes(), target, html.parent / WRITTEN):
            print(notice)
    return target
