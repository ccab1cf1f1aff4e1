"""The sites of a private run, as peers that the coordinator asks over their lines."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

from agentsim.agents.protocol import Outcome
from agentsim.coordinator.portable import portable_keys
from agentsim.engines.zmq.lobby import Seat
from agentsim.engines.zmq.reception import Listen, Reception
from agentsim.problem_kinds.private.messages import Question
from agentsim.scenario.settings import Scenario
from agentsim.support import units
from agentsim.support.errors import InputError, RunError, listing
from agentsim.support.packing import replace, typed
from agentsim.support.waiting import Wait

T = TypeVar("T")


class RemoteSites:
    def __init__(self, scenario: Scenario, listen: Listen, stop: threading.Event) -> None:
        network = scenario.network
        self.reception = Reception(listen, units.seconds(network.heartbeat_timeout), stop)
        self.timeout, self.stop = units.seconds(network.round_timeout), stop
        self.names: list[str] = []
        self.asked = 0
        """The number of the last question."""

    def meet(self, labels: tuple[str, ...]) -> "RemoteSites":
        if not self.reception.lobby:
            self.names = list(labels)
            seats = [Seat(k, range(k, k + 1), label) for k, label in enumerate(labels)]
            self.reception.open(seats, labels, []).is_private = True
        self.reception.await_peers(lambda seat: seat.identity)
        return self

    def ask(self, question: Question, form: type[T]) -> dict[int, T]:
        if not (lobby := self.reception.lobby):
            return {}
        if question.terms:
            terms = replace(question.terms, problem=portable_keys(question.terms.problem))
            question = replace(question, terms=terms)
        self.asked += 1
        # Once the rounds have begun, a peer that has only just come back is left out.
        has_begun = any(seat.playing for seat in lobby.seats)
        awaited = {
            s: s.identity for s in lobby.seats if s.identity and (s.playing or not has_begun)
        }
        for seat in awaited:
            lobby.send(seat, "question", (self.asked, question))
        answers, waiting = {}, Wait()
        while awaited := {seat: peer for seat, peer in awaited.items() if seat.identity == peer}:
            if (heard := lobby.listen()) and heard[0] in awaited and heard[1] == "answer":
                seat, _, body = heard
                try:
                    number, answer = typed(tuple[int, object], body)
                    if number == self.asked:
                        answers[seat.number] = typed(form, answer)
                        del awaited[seat]
                except ValueError:
                    lobby.refused += 1
            if self.stop.is_set() and waiting.seconds() > self.reception.timeout:
                break
            if waiting.seconds() > self.timeout:
                raise RunError(
                    f"no answer from {listing(awaited)} in {self.timeout:g} s. If a site is that "
                    "slow, raise network.round_timeout."
                )
        return dict(sorted(answers.items()))

    def turn_away(self, agents: list[int], reason: str) -> bool:
        lobby = self.reception.lobby
        assert lobby
        for agent in agents:
            lobby.turn_away(lobby.seats[agent], reason)
        return True

    def release(self, status: str, reason: str | None) -> None:
        self.reception.close(Outcome(status, reason))


@contextmanager
def remote_sites(
    scenario: Scenario, listen: Listen, stop: threading.Event
) -> Iterator[RemoteSites]:
    """Whatever ends the run before its rounds, the peers are told."""
    sites, outcome = RemoteSites(scenario, listen, stop), Outcome("failed")
    try:
        yield sites
        outcome = Outcome("done")
    except KeyboardInterrupt:
        outcome = Outcome("interrupted")
        raise
    except (InputError, RunError) as error:
        outcome = Outcome("failed", str(error))
        raise
    finally:
        sites.reception.close(outcome)
