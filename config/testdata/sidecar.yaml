version: 1
model:
  types: [user, doc]
  labels: {owns: user -> doc}
relationships: relationships.csv
policy:
  principals: [{name: owner, match: owns}]
  rules: [{principal: owner, object: "doc:*", actions: [read], effect: allow}]
