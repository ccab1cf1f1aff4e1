"""The coordinator's wait for the peers' answers, and what it does meanwhile."""

from collections.abc import Mapping
from typing import TypeVar

from agentsim.agents.protocol import RoundReport
from agentsim.engines.zmq.children import is_frozen
from agentsim.engines.zmq.lobby import Lobby, Seat
from agentsim.engines.zmq.messages import Again
from agentsim.network.own_clocks import OwnClocksReport
from agentsim.network.tally import Counts, RoundEvents
from agentsim.support.errors import RunError, listing
from agentsim.support.packing import typed
from agentsim.support.waiting import Wait

T = TypeVar("T")


class Asker:
    def __init__(self, lobby: Lobby, size: int, timeout: float, round_timeout: float) -> None:
        """`size` is a model's."""
        self.lobby, self.size = lobby, size
        self.timeout, self.round_timeout = timeout, round_timeout
        self.measured = True
        """Whether reports are to have vectors."""
        self.longest = 0.0
        """The seconds that the slowest answer so far took."""

    def ask(
        self, kind: str, bodies: Mapping[Seat, object], answer: str, form: type[T]
    ) -> dict[Seat, T]:
        """The answers of those peers that live to give one, in the order of their seats."""
        lobby, answers = self.lobby, dict[Seat, T]()
        for seat, body in bodies.items():
            if seat.playing:
                lobby.send(seat, kind, body)
        awaited, waiting, vacancies = set(bodies), Wait(), None
        while awaited:
            if vacancies != lobby.vacancies:
                vacancies, lost = lobby.vacancies, [seat for seat in bodies if not seat.playing]
                awaited.difference_update(lost)
                for seat in awaited if lost else ():
                    lobby.send(seat, "lost", [k for gone in lost for k in gone.agents])
                continue
            if heard := lobby.listen():
                seat, said, body = heard
                if (
                    seat in awaited
                    and said == answer
                    and (sound := self._sound(seat, form, body)) is not None
                ):
                    awaited.remove(seat)
                    answers[seat], seat.silent = sound, []
                    continue
                self._pass_on(seat, said, body)
            if (waited := waiting.seconds()) > min(self.timeout, self.round_timeout):
                self._judge(waited, [seat for seat in self.lobby.seats if seat in awaited])
        self.longest = max(self.longest, waiting.seconds())
        if not answers:
            raise RunError(
                "every peer is lost. `agentsim resume` goes on from the last checkpoint."
            )
        return {seat: answers[seat] for seat in bodies if seat in answers}

    def _pass_on(self, seat: Seat, said: str, body: object) -> None:
        """What a peer that waits for a bundle has to say to its sender."""
        if said == "waiting" and isinstance(body, list):
            seat.silent = [other for other in self.lobby.seats if other.number in body]
            for other in seat.silent:
                self.lobby.send(other, "probe", seat.number)
        elif said == "again" and (again := self._sound(seat, Again, body)):
            for other in self.lobby.seats[again.seat : again.seat + 1]:
                self.lobby.send(other, "again", again._replace(seat=seat.number))
        else:
            self.lobby.refused += 1

    def _judge(self, waited: float, late: list[Seat]) -> None:
        if self.lobby.stop.is_set() and waited > self.timeout + 10 * self.longest:
            raise KeyboardInterrupt
        if waited > self.round_timeout:
            raise RunError(self._stall(late))
        for seat in late if self.lobby.ticket else ():
            if is_frozen(seat.pid):
                self.lobby.vacate(seat)

    def _sound(self, seat: Seat, form: type[T], body: object) -> T | None:
        """The answer, if it has this form and speaks only of the seat's own agents."""
        try:
            answer = typed(form, body)
        except ValueError:
            return None
        if isinstance(answer, RoundReport):
            one_each = 8 * self.size * len(answer.agents)
            own = all(map(seat.agents.__contains__, answer.agents))
            lengths = (one_each, 3 * one_each) if self.measured else (0,)
            is_whole = len(answer.counts) == len(Counts._fields)
            if not (own and is_whole) or len(answer.vectors) not in lengths:
                return None
        return answer

    def _stall(self, late: list[Seat]) -> str:
        waits = [
            f"{seat} cannot hear from {listing(other.address for other in seat.silent)}"
            for seat in late
            if seat.silent
        ]
        cause = listing(waits, 3) or f"no answer from {listing(late)}"
        return (
            f"a round took over {self.round_timeout:g} s: {cause}. Check that the peers can reach "
            "each other's ports, or raise network.round_timeout."
        )


def merged(reports: list[RoundReport], refused: int) -> RoundReport:
    """One report from those of all peers. `refused` counts what the coordinator itself refused."""
    if not any(report.agents for report in reports):
        raise RunError("no agent is left.")
    totals = Counts._make(map(sum, zip(*(report.counts for report in reports), strict=True)))
    own_clocks = [report.own_clocks for report in reports if report.own_clocks]
    return RoundReport(
        agents=[k for report in reports for k in report.agents],
        vectors=b"".join([report.vectors for report in reports]),
        counts=totals._replace(refused=totals.refused + refused).of_one_run(),
        events=RoundEvents.joined(report.events for report in reports),
        slowest=list(map(max, zip(*(report.slowest for report in reports), strict=True))),
        longest_work=max(report.longest_work for report in reports),
        own_clocks=OwnClocksReport.joined(own_clocks) if own_clocks else None,
    )
