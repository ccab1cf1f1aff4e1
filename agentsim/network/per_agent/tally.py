"""What the agents of one process note during a round."""

from agentsim.network.tally import Counts, RoundEvents


class Tally:
    """They share one, and each report to the coordinator empties it."""

    def __init__(self, exchanges: int) -> None:
        self.exchanges = exchanges
        self.now = 0.0
        """On the wall clock: when the current exchange ended."""
        self.last_due = 0.0
        """On the wall clock: when the slowest message admitted so far is through."""
        self.clear()

    def clear(self) -> None:
        self.sent = 0
        self.bytes = 0
        self.refused = 0
        self.altered = 0
        self.exchanges_left_out = 0
        self.events = RoundEvents.none()
        self.slowest = [0.0] * self.exchanges
        """The longest delay of a delivered message, in each exchange."""
        self.longest_work = 0.0
        """The longest computation that the round waits for, in seconds."""

    def counts(self, players: int, gradient_rows: int, solves: int) -> Counts:
        counts = Counts(
            sent=self.sent,
            bytes=self.bytes,
            refused=self.refused,
            gradient_rows=gradient_rows,
            solves=solves,
            unused=len(self.events.unused),
            altered=self.altered,
            exchanges=players * self.exchanges - self.exchanges_left_out,
        )
        faults = self.events.message_faults
        return counts.with_faults(faults) if faults else counts
