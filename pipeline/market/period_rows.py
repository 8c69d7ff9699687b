"""Moved."""

from pipeline.market.calendar import Calendar, Moment


def position(moment: Moment, calendar: Calendar) -> int:  # TRANSITION: use Calendar.periods_between
    """Count a period from 0."""
    return calendar.position(moment)
