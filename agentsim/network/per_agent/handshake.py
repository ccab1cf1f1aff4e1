"""How the two ends of a link agree that it is up, in the manner of BFD (RFC 5880).

Frames carry their sender's epoch and state, and vectors only while it is up. To *settle* is to
undo all that has passed over the link, which both ends do before they enter a new epoch. An end
is up only once it knows that the other hears it, so a link that works one way stays down.
"""

from agentsim.support.packing import Record

DOWN, STARTING, UP = range(3)


class End(Record):
    limit: int
    """The uses of the link without a frame after which this end gives up."""
    epoch: int = 0
    state: int = UP
    silent: int = 0

    def miss(self, uses: int = 1) -> bool:
        """Nothing came in so many uses. Returns whether the end must settle."""
        self.silent += uses
        if self.state == DOWN or self.silent < self.limit:
            return False
        self.epoch, self.state = self.epoch + 1, DOWN
        return True

    def hear(self, epoch: int, state: int) -> bool:
        """A frame came, of this epoch or a higher one. Returns whether the end must settle."""
        settles, self.silent = epoch > self.epoch, 0
        if settles:
            self.epoch, self.state = epoch, DOWN
        if self.state != UP and state == DOWN:
            self.state = STARTING
        elif self.state != UP:
            self.state = UP
            self.limit *= 2  # so that false alarms die out
        return settles
