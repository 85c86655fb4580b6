name: A grant on a folder covers all below it
model:
  types: [user, group, folder, file]
  labels:
    member: [user -> group, group -> group]
    views: [user -> folder, group -> folder, user -> file]
    inside: [file -> folder, folder -> folder]
policy:
  principals:
    - {name: viewer, match: member* ; views ; ^inside*}
  rules:
    - {principal: viewer, object: "*", actions: [read], effect: allow}
given: [user:ana member group:legal, group:legal views folder:cases, folder:2026 inside folder:cases, file:brief inside folder:2026]
steps:
  - allow: user:ana read file:brief
  - remove: [folder:2026 inside folder:cases]
  - deny: user:ana read file:brief
