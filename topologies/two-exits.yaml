# yaml-language-server: $schema=../docs/topology.schema.json
# What format 2 can say: default routes with two exits, a link that is dearer one way, and two links in one duct.
#
#          north --- west (exit)
#         /   |
#   office    |
#         \   |
#          south --- east (exit, dearer)       west and east are joined too
version: 2
name: two-exits
routers:
  office: {position: [0, 1]}
  north: {position: [1, 2]}
  south: {position: [1, 0]}
  west:
    position: [2.5, 2]
    prefixes: [0.0.0.0/0, "::/0"]
  east:
    position: [2.5, 0]
    edges: [lan0, wan0]
    prefixes:
      - {prefix: 0.0.0.0/0, cost: 2, edge: wan0}
      - {prefix: "::/0", cost: 2, edge: wan0}
links:
  - [office, north]
  - [office, south]
  - [north, south]
  - [north, west]
  - [south, east]
  - {a: west, b: east, cost: 1, reverse_cost: 5}
groups:
  duct: [[north, west], [north, south]]
