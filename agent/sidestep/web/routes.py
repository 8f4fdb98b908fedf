"""The answers to the page's questions, from the model. They keep no state: the page says what has failed."""

from collections.abc import Awaitable, Callable
from functools import partial

from sidestep.carrier import HOST_TTL
from sidestep.plan import Plan
from sidestep.web import overlays, views
from sidestep.web.plans import Plans
from sidestep.web.questions import Case, Check, OfScheme, Overlay, Tables
from sidestep.web.views import View
from sidestep.web.worker import in_process

Answer = Callable[[bytes], Awaitable[object]]
"""From the JSON of a request to what becomes that of its response."""


class Site:
    def __init__(self, plans: Plans, first: Case, ttl: int = HOST_TTL) -> None:
        self.plans, self.first, self._ttl = plans, first, ttl

    def answers(self) -> dict[str, Answer]:
        """By their names under api/."""
        each = (self.network, self.spread, self.trace, self.overlay, self.tables, self.verify)
        return {answer.__name__: answer for answer in each}

    def close(self) -> None:
        """The server has ended."""

    async def plan_for(self, question: OfScheme) -> Plan:
        return await self.plans.under(question.scheme or self.plans.first.scheme)

    async def network(self, body: bytes) -> View:
        plan = await self.plan_for(OfScheme.model_validate_json(body))
        return views.network(plan, self.plans.map) | {"first": self.first.shown(), "lab": None}

    async def spread(self, _: bytes) -> list[list[float]]:
        return self.plans.map.positions_by_hops

    async def trace(self, body: bytes) -> View:
        case = Case.model_validate_json(body)
        return views.trace(await self.plan_for(case), case, self._ttl)

    async def overlay(self, body: bytes) -> overlays.Parts:
        question = Overlay.model_validate_json(body)
        if question.kind == "layers":
            return overlays.layers(await self.plans.under("rrl"))
        plan = await self.plan_for(question)
        return overlays.faces(plan) if question.kind == "faces" else overlays.ears(plan, question.destination)

    async def tables(self, body: bytes) -> View:
        question = Tables.model_validate_json(body)
        return views.tables(await self.plan_for(question), question.router, question.failed)

    async def verify(self, body: bytes) -> View:
        budget = Check.model_validate_json(body)
        return await in_process(partial(views.check, await self.plan_for(budget), budget, self._ttl))
