# yaml-language-server: $schema=../../config/sidecar.schema.json
# A consultancy: files behind a Chinese Wall, and invoices under separation of duty.
version: 1

model:
  types: [user, role, firm, company, sector, folder, file, invoice]
  labels:
    works-for: [user -> firm]
    serves: [firm -> company]
    in-sector: [company -> sector]
    belongs-to: [file -> company, folder -> company]
    inside: [file -> folder, folder -> folder]
    member: [user -> role, role -> role]

relationships: [relationships.csv]

policy:
  paths:
    owner: inside* ; belongs-to
  principals:
    - name: consultant
      match: works-for ; serves ; ^owner
    - name: clerk
      match: {path: member+, to: "role:finance"}
      unless: {path: member, to: "role:suspended"}
    - name: unapproved
      match: always
      unless: {from: object, path: ^allowed(approve), to: any}
    - name: already-paid
      match: {from: object, path: ^allowed(pay), to: any}
  rules:
    - {principal: consultant, object: "file:*", actions: [read], effect: allow}
    - {principal: clerk, object: "invoice:*", actions: [submit, approve, pay], effect: allow}
    - {principal: unapproved, object: "invoice:*", actions: [pay], effect: deny}
    - {principal: already-paid, object: "invoice:*", actions: [pay], effect: deny}
  separation_of_duty:
    - {name: payments, object: "invoice:*", actions: [submit, approve, pay]}
  chinese_walls:
    - {name: clients, owner: owner, class: in-sector, covers: [file]}

subject:
  - jwt:
      type: user
      issuer: https://login.example.com
      audience: files
      jwks_url: https://login.example.com/keys
      relationships: [{claim: roles, label: member, type: role, required: true}]  # or a token without it would hide a suspension

# A key of the query or the body that a route does not list is a 400, so the service finds an id only in the path.
# Envoy cannot tell the sidecar that a POST has no body, so such a request needs "Content-Length: 0".
accept: {query: [], body: []}
routes:
  - match: GET /files/{id}
    object: file:{id}
    action: read
  - match: POST /invoices/{id}/{step}
    # One spelling for each invoice, so that 007 cannot pass for another than 7.
    where: {id: "[1-9][0-9]*", step: "submit|approve|pay"}
    object: invoice:{id}
    action: "{step}"
    accept: {body: [amount]}
  - match: GET /healthz
    public: true

rego: {files: [checks.rego], data: [limits.json]}

ext_authz: {listen: "127.0.0.1:9191"}
diagnostics: {listen: "127.0.0.1:8282"}
