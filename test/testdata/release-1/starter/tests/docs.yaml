name: Editors read and write, and publishing takes a second person
config: ../sidecar.yaml
steps:
  - {allow: user:ana read doc:plan, principals: [editor]}
  - deny: user:cho read doc:plan

  # Steps run in order, and each sees the history of those before it.
  - allow: user:ana write doc:plan
  - {deny: user:ana publish doc:plan, outcome: deny}
  - allow: user:ben publish doc:plan

  - add: [user:cho member team:design]
  - allow: user:cho read doc:plan
