from edgepv.core.times import DAY_S, local_midnight, parse_time
from tests.support.daemon import START_S
from tests.support.home import covers


@covers("forecast.days")
def test_the_topic_reaches_so_many_days_and_the_summary_keeps_its_week(home):
    for days, last_slot_s in ((2, 0), (7, -900)):
        home.use(f"[forecast]\ndays = {days}")
        end_s = local_midnight(START_S, home.config.site.timezone) + days * DAY_S
        assert parse_time(home.published("forecast")["slots"][-1]["start"]) == end_s + last_slot_s
        assert len(home.published("summary")["days"]) == 7
