# yaml-language-server: $schema=../../docs/scenario.schema.json
# Chaos under recall with ECMP. After each step, every pair's real path must be one that the model allows.
version: 1
network: abilene
scheme: recall
ecmp: true
flows:
  - {from: Seattle, to: New York}
  - {from: Atlanta, to: Sunnyvale, family: 6}
events:
  - chaos: {seed: 1, steps: 60}
