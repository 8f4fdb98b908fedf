# yaml-language-server: $schema=../../docs/scenario.schema.json
# A ring gains a router and a short cut, and changes scheme, while a link is down. Nothing is lost.
version: 1
network:
  version: 1
  links: [[A, B], [B, C], [C, D], [D, A]]
flows:
  - {from: A, to: B}
  - {from: C, to: A, family: 6}
events:
  - fail: {link: [A, B]}
  - reload:
      scheme: recall
      network:
        version: 1
        links: [[A, B], [B, C], [C, D], [D, A], [A, E], [E, B]]
    expect: [{lost: 0}, {flow: A > B, path: [A, E, B]}]
  - restore: all
  - fail: {router: E}
    expect: {flow: A > B, lost: 0}
