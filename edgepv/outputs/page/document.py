"""The frame around every page: the head, the top bar, the footer and the script."""

from base64 import b64encode
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from importlib.resources import files
from string import Template

from edgepv.config import Config
from edgepv.core.version import __version__
from edgepv.outputs.page.markup import escape
from edgepv.outputs.page.view import Content

_TABS = {"./": "Forecast", "history": "History", "roof": "Roof"}


@dataclass(frozen=True)
class Status:
    """What the top of the page says, and how soon the page asks again."""

    mood: str
    verdict: str
    reasons: str
    updated: str | None  # the site's time of the figures; None while there are none
    refresh_s: int


@cache
def asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


@cache
def security_policy() -> str:
    """Lets a browser run the page's own script and no other, and fetch from the daemon alone."""
    digest = b64encode(sha256(asset("page.js").encode()).digest()).decode()
    return (
        f"default-src 'none'; style-src 'unsafe-inline'; img-src data:; "
        f"script-src 'sha256-{digest}'; connect-src 'self'"
    )


def render(
    config: Config, path: str, content: Content, status: Status, attribution: tuple[str, ...] = ()
) -> str:
    """Wrap content in the frame. Links are relative, as a proxy may have moved the root."""
    site, current = config.site, ' aria-current="true"'
    tabs = (
        f'<a href="{href}"{current * (href == content.tab)}>{name}</a>'
        for href, name in _TABS.items()
    )
    return Template(asset("page.html")).substitute(
        root="../" * (path.count("/") - 1) or "./",
        style=asset("page.css"),
        script=asset("page.js"),
        refresh_s=status.refresh_s,
        name=escape(site.name),
        title=content.title,
        about=" · ".join(filter(None, [f"{site.capacity_w / 1000:,.6g} kWp", status.updated])),
        since=f"Not updated since {status.updated}." if status.updated else "Not updated.",
        mood=status.mood,
        verdict=status.verdict,
        tabs="".join(tabs),
        cards=status.reasons + content.cards,
        credit=" · ".join([f"edgepv {__version__}", *map(_credit, attribution)]),
    )


def _credit(text: str) -> str:
    words, _, link = text.rpartition(" ")
    if not link.startswith("https://"):
        return escape(text)
    return f'<a href="{escape(link)}" rel="noreferrer">{escape(words or link)}</a>'
