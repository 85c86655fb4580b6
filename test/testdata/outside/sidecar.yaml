version: 1
model:
  types: [user, doc, company, sector]
  labels:
    views: [user -> doc]
    about: [doc -> company]
    in: [company -> sector]
policy:
  principals:
    - {name: viewer, match: views, unless: allowed(read)}
  rules:
    - {principal: viewer, object: "doc:*", actions: [read], effect: allow}
  chinese_walls:
    - {name: clients, owner: about, class: in}
rego: {files: [check.rego]}
subject:
  - header: {type: user, name: x-user}
routes:
  - {match: "GET /docs/{id}", object: "doc:{id}", action: read}
