name: Nested roles, with suspension
model:
  types: [user, role, report]
  labels: {member: [user -> role, role -> role]}
policy:
  principals:
    - name: auditor
      match: {path: member+, to: "role:audit"}
      unless: {path: member, to: "role:suspended"}
  rules:
    - {principal: auditor, object: "report:*", actions: [read], effect: allow}
given: [user:ana member role:tax, role:tax member role:audit]
steps:
  - allow: user:ana read report:q3
  - deny: user:ben read report:q3
  - add: [user:ana member role:suspended]
  - deny: user:ana read report:q3
