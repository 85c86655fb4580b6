name: One bank for each consultant
model:
  types: [user, company, sector, file]
  labels:
    belongs-to: [file -> company]
    in-sector: [company -> sector]
policy:
  principals:
    - {name: consultant, match: always}
  rules:
    - {principal: consultant, object: "file:*", actions: [read], effect: allow}
  chinese_walls:
    - {name: clients, owner: belongs-to, class: in-sector}
given:
  - file:n1 belongs-to company:north
  - file:s1 belongs-to company:south
  - company:north in-sector sector:banks
  - company:south in-sector sector:banks
steps:
  - allow: user:ana read file:n1
  - deny: user:ana read file:s1
  - allow: user:ben read file:s1
