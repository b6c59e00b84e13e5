"""How a value is written in a report."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from pyscore.messages import Message
from pyscore.reports.language import Phrase, digits, say, say_message, say_stored, spoken

Formatter = Callable[[Any], str]
ABSENT = Phrase("\u2013")


def text(value: Any) -> str:
    """Write a value of the user's own as it is, untranslated."""
    return Phrase("" if value is None else value)


def word(value: Any) -> str:
    """Translate one of pyscore's own words, such as the name of a sample."""
    return Phrase() if value is None else say(value)


def remark(value: Any) -> str:
    """Translate a finding's message, or English that a view holds, such as the label of a bin."""
    if isinstance(value, Message):
        return say_message(value)
    return Phrase() if value is None else say_stored(value)


def class_name(value: Any) -> str:
    """Write a forecast's class as it is, but for the one that pyscore names in words: "over 120"."""
    days = re.fullmatch(r"over ([\d.]+)", str(value))
    return say("over {}", digits(days[1])) if days else text(value)


def moment(value: datetime) -> str:
    """Write a date and time in the report's language."""
    return Phrase(value.strftime(spoken().date_format))


def day(value: date) -> str:
    """Write a date in the report's language, without a time."""
    return Phrase(value.strftime(spoken().date_format.removesuffix(" %H:%M")))


@dataclass(frozen=True)
class Fixed:
    """What `fixed` returns. Unlike a closure, it can be written as JSON with a page."""

    decimals: int

    def __call__(self, value: Any) -> str:
        return ABSENT if value is None else digits(f"{round(value, self.decimals) + 0.0:,.{self.decimals}f}")


def fixed(decimals: int) -> Formatter:
    """Return a formatter that writes numbers with this many decimals."""
    return Fixed(decimals)


def money(value: Any) -> str:
    """Write an amount in whole units, after the project's currency if it has one: $1,234 and -R$ 1.234."""
    if value is None:
        return ABSENT
    sign = "-" if round(value, 0) < 0 else ""
    currency = spoken().currency
    space = "\u00a0" if len(currency) > 1 else ""
    return Phrase(sign + currency + space + fixed(0)(abs(value)))


def count(value: Any) -> str:
    """Write a count, with one decimal if it is not whole, as a weighted one may be."""
    return ABSENT if value is None else digits(f"{round(value, 1) + 0.0:,.1f}".removesuffix(".0"))


def percent(value: Any) -> str:
    """Write a share as a percentage with one decimal, or with two if it is under 1%."""
    return ABSENT if value is None else digits(f"{value:.2%}" if 0 < abs(value) < 0.01 else f"{value:.1%}")


def number(value: Any) -> str:
    """Write a number to four significant digits, or in whole units from a thousand up to a trillion."""
    if value is None:
        return ABSENT
    if abs(value) == float("inf"):
        return Phrase("\u221e" if value > 0 else "-\u221e")
    return digits(f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.4g}")


def p_value(value: Any) -> str:
    """Write a p-value with three decimals, or as "< 0.001"."""
    return digits("< 0.001") if value is not None and value < 0.001 else fixed(3)(value)


# The formatters of words and dates. A table treats the columns of all others as numeric.
WORDED: tuple[Formatter, ...] = (text, word, remark, class_name, moment, day)
