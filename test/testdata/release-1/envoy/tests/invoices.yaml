name: Three clerks submit, approve and pay an invoice, once and within the limit
config: ../sidecar.yaml
given: [user:dee member role:finance, user:eli member role:finance]
steps:
  # Rego denies this one, so it does not use up Cho's turn.
  - {deny: user:cho submit invoice:7, input: {parsed_body: {amount: 10001}}, outcome: deny}
  - {deny: user:cho submit invoice:7, input: {parsed_body: {amount: "1"}}}
  - {allow: user:ben submit invoice:7, input: {parsed_body: {amount: 10000}}}
  - deny: user:ben approve invoice:7
  - deny: user:dee pay invoice:7
  - allow: user:cho approve invoice:7
  - allow: user:dee pay invoice:7
  - {deny: user:eli pay invoice:7, principals: [clerk, already-paid]}

  - add: [user:cho member role:suspended]
  - deny: user:cho approve invoice:8
