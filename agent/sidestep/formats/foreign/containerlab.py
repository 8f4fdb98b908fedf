"""containerlab topologies. Only nodes and links are read; images, addresses and the rest are not."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator

from sidestep.errors import suggestion
from sidestep.formats.draft import Draft, DraftLink, attributes_of
from sidestep.formats.yamlfile import YamlDocument

_BRIDGE_KINDS = ("bridge", "ovs-bridge")
_OUTSIDE = ("host", "macvlan", "mgmt-net", "bridge", "ovs-bridge", "vxlan", "vxlan-stitch")
"""What a short endpoint can name in place of a node."""
_WITHOUT_TRAFFIC = ("mgmt-net", "dummy")


def _short_endpoint(given: Any) -> Any:
    if not isinstance(given, str):
        return given
    node, _, interface = given.partition(":")
    return {"node": node.strip(), "interface": interface.strip()}


class _Endpoint(BaseModel):
    node: str
    interface: str = ""


_AnyEndpoint = Annotated[_Endpoint, BeforeValidator(_short_endpoint)]


class _Link(BaseModel):
    type: str = "veth"
    endpoints: list[_AnyEndpoint] = []
    endpoint: _AnyEndpoint | None = None
    vars: dict[str, Any] = {}
    labels: dict[str, Any] = {}


class _Node(BaseModel):
    kind: str | None = None
    group: str | None = None


class _Topology(BaseModel):
    nodes: dict[str, _Node | None]
    links: list[_Link] = []
    groups: dict[str, _Node | None] = {}
    defaults: _Node = _Node()

    def kind_of(self, name: str) -> str | None:
        node = self.nodes[name] or _Node()
        group = self.groups.get(node.group or "") or _Node()
        return node.kind or group.kind or self.defaults.kind


class _Lab(BaseModel):
    name: str = ""
    topology: _Topology


def _refuse_misspelt(document: YamlDocument, place: list[str | int], given: Any, *known: str) -> None:
    """Keys that are not read may be anything, but a near miss of one that is would lose links silently."""
    for key in given:
        if key not in known and (near := suggestion(key, (name for name in known if name not in given))):
            raise document.fault([*place, key], f"unknown key {key!r}{near}")


def read_containerlab(document: YamlDocument) -> Draft:
    lab = document.validate(_Lab)
    written = document.root["topology"]
    _refuse_misspelt(document, ["topology"], written.keys() - {"kinds"}, "links")
    draft = Draft(document.file, lab.name)
    kinds = {name: lab.topology.kind_of(name) for name in lab.topology.nodes}
    for name, kind in kinds.items():
        if kind != "host":
            draft.add_router(written["nodes"].lines[name], name)
    outside = {name for name in (*_OUTSIDE, *kinds) if name not in draft.routers}

    edges, dropped = [], []
    for index, link in enumerate(lab.topology.links):
        line = written["links"].lines[index]
        ends = [link.endpoint] if link.endpoint else link.endpoints
        if not link.endpoint and len(ends) != 2:
            _refuse_misspelt(document, ["topology", "links", index], written["links"][index], "endpoints")
            raise document.file.fault(line, f"a link needs two endpoints, and this has {len(ends)}")
        inside = [end for end in ends if end.node not in outside]
        if len(inside) == 2:
            a, b = inside
            attributes = attributes_of(link.labels | link.vars)
            draft.add_link(DraftLink(line, a.node, b.node, attributes, a.interface, b.interface))
            continue
        end = (inside or ends)[0]
        router = draft.require(line, end.node) if inside else None
        if router is None or any(name in _WITHOUT_TRAFFIC for name in (link.type, *(e.node for e in ends))):
            dropped.append(f"{end.node}:{end.interface}")
        else:
            router.edges.append(end.interface)
            edges.append(f"{end.node}:{end.interface}")

    draft.note("made a router of {}", "bridge", [name for name in kinds if kinds[name] in _BRIDGE_KINDS])
    draft.note("made an edge interface of {} to the outside", "link", edges)
    draft.note("dropped {}", "management or dummy link", dropped)
    return draft
