"""What the page may ask. Routers go by their names."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field


class Question(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Failed(Question):
    links: list[tuple[str, str]] = []
    routers: list[str] = []
    uplinks: list[str] = []


class OfScheme(Question):
    scheme: str | None = None
    """None for the one that the command was started with, or that the lab runs."""
    running: list[str] | None = None
    """Under local repair: the routers that run Sidestep. None for those that the command was told of."""


class Case(OfScheme):
    source: str
    destination: str
    failed: Failed = Failed()
    via: list[str] = []

    def shown(self) -> dict[str, Any]:
        return self.model_dump(exclude={"scheme", "running"})


class Overlay(OfScheme):
    kind: Literal["faces", "layers", "ears"]
    destination: str


class Tables(OfScheme):
    router: str
    failed: Failed = Failed()


class Check(OfScheme):
    links: int = Field(0, ge=0, le=9)
    routers: int = Field(0, ge=0, le=9)
    groups: int = Field(0, ge=0, le=9)
    samples: int | None = Field(None, ge=1)
