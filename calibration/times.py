"""Between calendar days, which are local, and moments, which are microseconds since 1970."""

import calendar
import time
from datetime import UTC, date, datetime, timedelta


def now() -> int:
    return time.time_ns() // 1000


def moment(when: datetime) -> int:
    """A time with no offset is local."""
    return (when.astimezone(UTC) - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1)


def start_of(day: date) -> int:
    return moment(datetime(day.year, day.month, day.day))


def end_of(day: date) -> int:
    return start_of(day + timedelta(days=1))


def shown(microseconds: int) -> str:
    return datetime.fromtimestamp(microseconds // 1_000_000, UTC).astimezone().isoformat(" ")


def months_after(day: date, months: int) -> date:
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    return date(year, month + 1, min(day.day, calendar.monthrange(year, month + 1)[1]))


def parse_day(text: str) -> date:
    """Only year first: 03/04/2026 is one day in São Paulo and another in Houston."""
    try:
        day = datetime.fromisoformat(text.strip()).date()
    except ValueError:
        raise ValueError(f'"{text}" is not a date. Write it year first, as in 2026-03-31') from None
    if not 1971 <= day.year <= 2200:
        raise ValueError(f'"{text}" is not between 1971 and 2200')
    return day


def parse_moment(text: str) -> int:
    parse_day(text)
    return moment(datetime.fromisoformat(text.strip()))
