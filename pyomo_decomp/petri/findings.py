"""What an analysis returns."""

from dataclasses import dataclass, field

INCONCLUSIVE = "inconclusive"


@dataclass(frozen=True)
class Certificate:
    """Integers that prove a claim, with zeros left out. They have been checked in exact arithmetic.

    The *value* of a marking is its tokens times `weights`, plus the free room in places with a capacity times `room`.
    No firing raises the value by more than `growth`. Each analysis says what follows from that, and what `scale` is.
    """

    weights: dict[str, int] = field(default_factory=dict)
    room: dict[str, int] = field(default_factory=dict)
    scale: int = 1
    growth: int = 0
    #: Only against structural boundedness: how often each transition fires in a sequence that gains tokens.
    firings: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Finding:
    """A verdict, the reason in a sentence, and the certificate or witness that proves it, if its proof has one."""

    verdict: str
    reason: str
    certificate: Certificate | None = None
    #: The transition that keeps the net from being live.
    transition: str | None = None
    #: Transitions to fire from the initial marking, to reach a deadlock, the marking asked about, or a marking from
    #: which `transition` can never fire.
    witness: list[str] | None = None

    def __str__(self) -> str:
        return f"{self.verdict}: {self.reason}"

    def __bool__(self) -> bool:
        # `if check_liveness(net):` would pass for every net.
        raise TypeError("A Finding is neither true nor false: compare its .verdict.")
