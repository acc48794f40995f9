"""The status page. Each of its routes is one HTML document with nothing to fetch from elsewhere."""

from collections.abc import Sequence
from datetime import datetime
from http import HTTPStatus
from urllib.parse import unquote
from zoneinfo import ZoneInfo

from edgepv.config import Config
from edgepv.core.errors import EdgepvError
from edgepv.core.notice import Notice
from edgepv.outputs.page import document, front, health, markup
from edgepv.outputs.page.document import security_policy
from edgepv.outputs.page.view import Content, NoSuchPageError, View

__all__ = ["View", "render", "render_without_forecast", "security_policy"]

# How often an open page asks again. The past changes once a day, and takes longer to draw.
_WAITING_REFRESH_S, _FORECAST_REFRESH_S, _PAST_REFRESH_S = 5, 60, 300


def render(view: View, path: str) -> tuple[HTTPStatus, str]:
    snapshot, code = view.snapshot, HTTPStatus.OK
    try:
        content = _content(view, path)
    except NoSuchPageError as error:
        code, content = HTTPStatus.NOT_FOUND, _apology("Not found", str(error))
    except EdgepvError as error:
        code = HTTPStatus.SERVICE_UNAVAILABLE
        content = _apology("The history cannot be read", str(error))
    now = datetime.fromtimestamp(snapshot.now_s, ZoneInfo(snapshot.site.timezone))
    updated = f"{now:%a} {markup.short_date(now)}, {now:%H:%M %Z}"
    status = document.Status(
        *health.verdict(view),
        reasons=health.reasons(view, updated),
        updated=updated,
        refresh_s=_FORECAST_REFRESH_S if content.tab == "./" else _PAST_REFRESH_S,
    )
    return code, document.render(snapshot.config, path, content, status, snapshot.attribution)


def render_without_forecast(config: Config, path: str, warnings: Sequence[Notice]) -> str:
    """Shows why there is no forecast, on a page that turns into the real one by itself."""
    why = "edgepv is starting. A first start can take a few minutes."
    if warnings:
        why = "There is no forecast until the cause above is mended."
    body = f"<p>{why} This page comes back by itself.</p>"
    content = Content("No forecast yet", "", markup.card("waiting", "No forecast yet", body))
    reasons = markup.notices("warnings", (each.message for each in warnings))
    mood, verdict = ("alert", "No forecast") if warnings else ("waiting", "Starting")
    status = document.Status(mood, verdict, reasons, None, _WAITING_REFRESH_S)
    return document.render(config, path, content, status)


def _content(view: View, path: str) -> Content:
    """Render a route. The views of the past are imported on first use, to keep the daemon small."""
    route, _, rest = path.strip("/").partition("/")
    if route == "history":
        from edgepv.outputs.page import history

        return history.render(view, unquote(rest) or None)
    if rest:
        raise NoSuchPageError(f"There is no page at “{unquote(path)[:60]}”.")
    if route == "roof":
        from edgepv.outputs.page import roof

        return roof.render(view)
    return front.render(view)


def _apology(title: str, message: str) -> Content:
    links = f"{markup.link('./', 'the forecast')} or {markup.link('history', 'the history')}"
    body = f"<p>{markup.sentence(message)}</p><p>Go to {links}.</p>"
    return Content(title, "", markup.card("apology", title, body))
