name: Owners do anything, and users edit their own profile
model:
  types: [user, doc]
  labels: {owns: [user -> doc]}
policy:
  principals:
    - {name: owner, match: owns}
    - {name: themself, match: self}
  rules:
    - {principal: owner, object: "doc:*", actions: "*", effect: allow}
    - {principal: themself, object: "user:*", actions: [edit], effect: allow}
given: [user:ana owns doc:diary]
steps:
  - allow: user:ana delete doc:diary
  - deny: user:ben read doc:diary
  - allow: user:ben edit user:ben
  - deny: user:ben edit user:ana
