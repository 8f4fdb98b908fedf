# yaml-language-server: $schema=../../docs/scenario.schema.json
# A default route outlives the loss of an uplink, of an exit router, and of a duct.
version: 1
network: two-exits
flows:
  - {from: office, to: 0.0.0.0/0}
  - {from: office, to: "::/0", family: 6}
expect: {outage_ms: 200, path: [office, north, west]}
events:
  - fail: {uplink: west}
    expect: {path: [office, north, west, east]}
  - restore: {uplink: west}
  - fail: {router: west}
    expect: {path: [office, north, south, east]}
  - restore: all
  - fail: {group: duct}
    expect: {path: [office, north, office, south, east]}
  - restore: {group: duct}
