name: Anyone reads what is marked public
model:
  types: [user, doc, tag]
  labels: {tagged: [doc -> tag]}
policy:
  principals:
    - {name: the-public, match: {from: object, path: tagged, to: "tag:public"}}
  rules:
    - {principal: the-public, object: "doc:*", actions: [read], effect: allow}
given: [doc:terms tagged tag:public]
steps:
  - allow: user:stranger read doc:terms
  - deny: user:stranger read doc:salaries
