"""A peer's part in a private run. What goes wrong with its rows is said here, and not sent."""

from pathlib import Path

from agentsim.agents.protocol import AgentData
from agentsim.engines.zmq.messages import FileChanged, Welcome
from agentsim.inputs.data import site_files
from agentsim.problem_kinds.private.messages import Question, Terms
from agentsim.problem_kinds.private.site import Site
from agentsim.problems import rows
from agentsim.support.packing import typed


class OwnSite:
    def __init__(self, data: Path | None) -> None:
        """Without `data` it is in a rehearsal, and is told its files."""
        self.data = data
        self.site: Site | None = None

    def sit(self, agent: int, label: str) -> Site:
        assert self.data
        self.site = self.site or Site(site_files.of_peer(self.data, label), agent)
        return self.site

    def answer(self, body: object) -> tuple[int, object]:
        assert self.site
        number, question = typed(tuple[int, Question], body)
        return number, self.site.answer(question)

    def with_rows(self, welcome: Welcome) -> dict[int, AgentData]:
        found = {}
        for agent, order in welcome.sites.items():
            if self.data:
                site = self.sit(agent, order.label)
            else:
                site = Site(typed(site_files.SiteFile, order.file), agent)
            terms = typed(Terms, order.terms)
            site.outline(terms)
            if site.fingerprint != order.fingerprint:
                raise FileChanged("its file has changed since the run began. Put that back.")
            site.facts(terms)
            matrix, centre = rows.parts(site.shard.features)
            told = welcome.agent_data[agent]
            found[agent] = told._replace(features=matrix, targets=site.shard.targets, centre=centre)
        return found
