version: 1
model:
  types: [user, role, firm, company, sector, folder, file, invoice]
  conditions:
    in-office: {params: {address: ipaddress, path: string}, cel: 'address.in_cidr("10.0.0.0/8")'}
  labels:
    works-for: [user -> firm]
    serves: [firm -> company]
    in-sector: [company -> sector]
    belongs-to: [file -> company, folder -> company]
    inside: [file -> folder, folder -> folder]
    member: [user -> role, role -> role]
    views: [user -> file, "user:* -> file", user -> file with in-office]
    knows: [user <-> user]
relationships: [relationships.csv]
policy:
  paths:
    owner: inside* ; belongs-to
  principals:
    - {name: consultant, match: works-for ; serves ; ^owner}
    - {name: viewer, match: views}
    - name: clerk
      match: {path: member+, to: "role:finance"}
      unless: {path: member, to: "role:suspended"}
    - name: payer
      match: {path: member+, to: "role:finance"}
      unless: {from: object, path: ^allowed(pay), to: any}
  rules:
    - {principal: consultant, object: "file:*", actions: [read], effect: allow}
    - {principal: viewer, object: "file:*", actions: [read], effect: allow}
    - {principal: clerk, object: "invoice:*", actions: [submit, approve], effect: allow}
    - {principal: payer, object: "invoice:*", actions: [pay], effect: allow}
  separation_of_duty:
    - {name: payments, object: "invoice:*", actions: [submit, approve]}
  chinese_walls:
    - {name: clients, owner: owner, class: in-sector, blocked: derived}
subject: [{header: {type: user, name: X-User}}]
routes:
  - {match: "GET /files/{id}", object: "file:{id}", action: read, encoded_slash: true}
  - {match: "POST /invoices/{id}/{step}", where: {id: "[1-9][0-9]*", step: "submit|approve|pay"}, object: "invoice:{id}", action: "{step}"}
  - {match: "GET /healthz", public: true}
ext_authz: {listen: "127.0.0.1:0"}
forward_auth: {listen: "127.0.0.1:0", dialect: envoy}
api:
  listen: 127.0.0.1:0
  admin_token_file: admin.token
  decide_token_file: decide.token
  tokens: [{name: auditor, file: read.token, scope: read}]
diagnostics: {listen: "127.0.0.1:0"}
decision_timeout: 30s
