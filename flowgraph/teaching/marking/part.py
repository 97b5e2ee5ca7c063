"""The marks for one part of a solution, such as its loops or its gain."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass
class Part:
    """`credit` is from 0 to 1, and the rest is as in `Feedback`."""

    credit: float = 0
    messages: list[str] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)
    slips: list[str] = field(default_factory=list)

    def fault(self, message: str, *slips: str) -> None:
        self.messages.append(message)
        self.slips += slips

    def ask(self, question: str) -> None:
        self.messages.append(question)
        self.questions.append(question)
