"""The repository's URL, from which Colab and Binder open notebooks and install the package.

``make repository URL=...`` runs this module.
"""

import re
import sys
from pathlib import Path
from typing import Any

from eqflow_companion.build.plan import notebooks
from eqflow_companion.store.places import SOURCES

_SERVICES = {
    "binderhub_url": "https://mybinder.org",
    "colab_url": "https://colab.research.google.com",
}
_URL = re.compile(r"https://github\.com/[\w.-]+/[\w.-]+")


def with_links_to(text: str, url: str) -> str:
    """Point a notebook's links to the project's files at ``url``, or with none at their neighbours.

    Colab, and a notebook downloaded alone, have no neighbours.
    """
    text = re.sub(rf"\]\({_URL.pattern}/blob/main/notebooks/(?=\w+\.ipynb)", "](", text)
    text = re.sub(rf"\]\({_URL.pattern}/blob/main/(?=book/)", "](../", text)
    if url:
        text = re.sub(r"\]\((?=\w+\.ipynb)", f"]({url}/blob/main/notebooks/", text)
        text = text.replace("](../book/", f"]({url}/blob/main/book/")
    return text


def with_repository(notebook: str, url: str) -> str:
    """The text of a notebook whose first cell installs from ``url``, and whose links lead there."""
    installing = re.sub(r'(?<="repository = \\")[^"]*(?=\\")', url, notebook, count=1)
    return with_links_to(installing, url)


def configure(app: Any, config: Any) -> None:
    """Turn the theme's launch buttons on if the URL is set."""
    options = config.html_theme_options
    if url := options["repository_url"]:
        _require_github(url)
    options["launch_buttons"] |= _SERVICES if url else dict.fromkeys(_SERVICES, "")


def set_repository(url: str, sources: Path = SOURCES) -> None:
    """Write the URL into the book's settings and its notebooks. An empty one unsets it."""
    if url:
        _require_github(url)
    settings = sources / "_config.yml"
    text = re.sub(r"(?m)^  url: .*$", f'  url: "{url}"', settings.read_text("utf-8"))
    settings.write_text(text, "utf-8")
    for path in notebooks(sources).values():
        path.write_text(with_repository(path.read_text("utf-8"), url), "utf-8")


def _require_github(url: str) -> None:
    if not _URL.fullmatch(url):
        raise ValueError(
            f"Colab needs a URL of the form https://github.com/OWNER/NAME, not {url!r}."
        )


if __name__ == "__main__":
    try:
        set_repository(sys.argv[1])
    except ValueError as error:
        sys.exit(str(error))
