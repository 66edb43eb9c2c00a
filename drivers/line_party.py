"""What is known of the ASCII instruments on one link, and whose late reply a line may be. No I/O."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field

from .debts import Debt
from .line_codec import LineSplitter
from .patterns import search

MAX_KINDS = 256


@dataclass(eq=False)
class Talker:
    """What is known of the replies to one request."""

    pattern: re.Pattern[str]  # as it was when the request was last sent
    debt: Debt = field(default_factory=Debt)
    last_line: str = ""
    rested: float = -math.inf
    latency: float = 0.0  # of its last reply that came within the timeout
    sends_lf: bool = True  # after its CR, for all that is known
    silences: int = 0
    retry_at: float = 0.0
    whole_answers: dict[str, bool] = field(default_factory=dict)  # by kind of line that does not match
    last_other: str | None = None

    def is_whole_answer(self, line: str) -> bool:
        opening = kind_of(self.last_line).partition(" ")[0]
        familiar = bool(self.last_line) and kind_of(line).partition(" ")[0] == opening
        return self.whole_answers.get(kind_of(line), familiar)

    def learn(self, line: str | None, whole: bool) -> None:
        if line is not None and len(self.whole_answers) < MAX_KINDS:
            self.whole_answers[kind_of(line)] = whole and self.whole_answers.get(kind_of(line), True)

    def heard_late(self, now: float) -> None:
        self.latency = self.debt.latency(now) or self.latency
        self.debt.heard_late(now)

    def resembles(self, other: Talker) -> bool:
        return (
            self.pattern == other.pattern
            or bool(self.last_line and search(other.pattern, self.last_line))
            or bool(other.last_line and search(self.pattern, other.last_line))
        )


def kind_of(line: str) -> str:
    """The line without its numbers' values."""
    return " ".join(re.sub(r"[-+]? *[\d.,]*\d", "0", line[:80]).split())


class Party:
    """The polled instruments on one link."""

    def __init__(self) -> None:
        self.talkers: dict[bytes, Talker] = {}
        self.spoke_last: Talker | None = None
        self.lines = LineSplitter(None, 0)
        self.settings: object = None  # the connection and the keys that `lines` was made for

    def owing(self, now: float) -> list[Talker]:
        return [t for t in self.talkers.values() if t.debt.blocks(now) and t.debt.count]

    def claimants(self, line: str) -> list[Talker]:
        """Those whose reply this line could be."""
        return [
            t for t in self.talkers.values() if (t.debt.count or t.debt.doubt) and search(t.pattern, line)
        ]

    def heard_late(self, line: str, now: float) -> None:
        claimants = self.claimants(line)
        for talker in self.talkers.values():
            unexpected = talker.last_other is not None and not (talker.debt.blocks(now) and talker.debt.count)
            if unexpected and search(talker.pattern, line):
                talker.learn(talker.last_other, whole=False)
        for talker in [t for t in claimants if t.debt.count][:1] or claimants:
            talker.heard_late(now)
