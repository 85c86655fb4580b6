name: A consultant keeps to one bank
config: ../sidecar.yaml
steps:
  - allow: user:ana read file:north-plan
  - {deny: user:ana read file:south-plan, outcome: deny}
  - allow: user:ana read file:east-plan
  - allow: user:ana read file:north-plan
  - {deny: user:ben read file:north-plan, outcome: not-applicable}
