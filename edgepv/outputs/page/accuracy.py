"""The page's comparison of edgepv's day-ahead error with yesterday's and with other forecasts'."""

from collections.abc import Iterator

from edgepv.forecaster.report import Report
from edgepv.outputs.page import markup
from edgepv.outputs.page.markup import escape
from edgepv.outputs.rivals import PAST_RIVAL_REMARK, PastRival
from edgepv.outputs.units import compare_errors, count_of


def render(report: Report) -> str:
    return markup.card("accuracy", "Accuracy", _comparison(report))


def _comparison(report: Report) -> str:
    if (own := report.accuracy) is None:
        return markup.empty("This appears after a few days of readings.")
    errors = [own.rmse_pct, own.yesterday_rmse_pct]
    for rival in report.rivals.values():
        errors += [rival.rmse_pct, rival.edgepv_rmse_pct, rival.yesterday_rmse_pct]
    most = max(*errors, 1e-9)

    def bars(*rows: tuple[str, str, float]) -> str:
        items = "".join(
            f'<dt>{name}</dt><dd><span><i class="{kind}" style="width:{error / most:.0%}"></i>'
            f"</span>{error:.1f} %</dd>"
            for kind, name, error in rows
        )
        return f'<dl class="bars">{items}</dl>'

    def parts() -> Iterator[str]:
        verdict = "less" if own.skill_pct >= 0 else "more"
        yield f"<p><b>{abs(own.skill_pct):.0f} %</b> {verdict} error than repeating yesterday</p>"
        yield bars(("own", "edgepv", own.rmse_pct), ("", "Yesterday", own.yesterday_rmse_pct))
        for source, rival in report.rivals.items():
            name = escape(source)
            verdict = compare_errors(rival.edgepv_rmse_pct, rival.rmse_pct)
            remark = f", {PAST_RIVAL_REMARK}" if isinstance(rival, PastRival) else ""
            yield (
                f'<p class="rival">edgepv has <strong>{verdict}</strong> <bdi>{name}</bdi> '
                f"<small>on the same hours of {count_of(rival.days, 'day')}{remark}</small></p>"
            )
            yield bars(
                ("own", "edgepv", rival.edgepv_rmse_pct),
                ("other", escape(source.rpartition("/")[2]), rival.rmse_pct),
                ("", "Yesterday", rival.yesterday_rmse_pct),
            )
        yield (
            "<small>Hourly day-ahead error (RMSE) in % of kWp, over the unthrottled daylight of "
            f"{count_of(own.days, 'day')}. Shorter is better.</small>"
        )

    return "".join(parts())
