"""The hours in which a device runs tasks. Outside them it still takes tasks, which then wait."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime, time, timedelta

_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_DAYS = {"Everyday": _NAMES, "Weekdays": _NAMES[:5], "Weekend": _NAMES[5:], **{name: (name,) for name in _NAMES}}


def window_warnings(name: str, windows: Sequence[Mapping[str, str]], now: datetime) -> list[str]:
    """A warning if the device is outside all of its windows. A form that is not known here gives none."""
    try:
        spans = sorted(_spans(windows, now))
    except (KeyError, TypeError, ValueError):
        return []
    if not spans or any(start <= now < end for start, end in spans):
        return []
    opening = min(start for start, _ in spans if start > now)
    hours = (opening - now) / timedelta(hours=1)
    return [
        f"{name} is outside its execution windows, so the job will wait until {_NAMES[opening.weekday()]} "
        f"{opening:%Y-%m-%d at %H:%M} UTC at least, in {hours:.1f} hours; its calibration may have changed by then"
    ]


def _spans(windows: Sequence[Mapping[str, str]], now: datetime) -> Iterator[tuple[datetime, datetime]]:
    """From yesterday to a week ahead. A window includes its last second, and may end on the day after it begins."""
    for offset in range(-1, 8):
        day = now.date() + timedelta(days=offset)
        for window in windows:
            if _NAMES[day.weekday()] in _DAYS[window["executionDay"]]:
                start, end = (
                    datetime.combine(day, time.fromisoformat(window[key]), UTC)
                    for key in ("windowStartHour", "windowEndHour")
                )
                yield start, end + timedelta(days=1 if end < start else 0, seconds=1)
