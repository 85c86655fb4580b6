version: 1
model:
  types: [user, app, doc, folder, file, company, sector, invoice]
  conditions:
    in-office: {params: {network: string, address: ipaddress}, cel: address.in_cidr(network)}
  labels:
    owns: [user -> doc, user -> folder]
    views: [user -> doc, "user:* -> doc", user -> doc with in-office]
    edits: [user -> doc]
    in: [doc -> folder]
    belongs-to: [file -> company]
    in-sector: [company -> sector]
relationships: [relationships.csv]
policy:
  principals:
    - {name: anyone, match: always}
    - {name: owner, match: owns}
    - {name: reader, match: views | edits}
    - {name: unsubmitted, match: always, unless: {from: object, path: ^succeeded(submit), to: any}}
    - {name: already-paid, match: {from: object, path: ^allowed(pay), to: any}}
  rules:
    - {principal: anyone, object: "app:docs", actions: [create, list], effect: allow}
    - {principal: owner, object: "*", actions: [read, share, delete, move], effect: allow}
    - {principal: reader, object: "doc:*", actions: [read], effect: allow}
    - {principal: anyone, object: "file:*", actions: [read], effect: allow}
    - {principal: anyone, object: "invoice:*", actions: [submit, approve, pay], effect: allow}
    - {principal: unsubmitted, object: "invoice:*", actions: [approve], effect: deny}
    - {principal: already-paid, object: "invoice:*", actions: [pay], effect: deny}
  separation_of_duty:
    - {name: four-eyes, object: "invoice:*", actions: [submit, approve]}
  chinese_walls:
    - {name: clients, owner: belongs-to, class: in-sector, covers: [file]}
subject:
  - header: {type: user, name: x-user}
routes:
  - match: POST /docs
    object: app:docs
    action: create
    on_success: {status: 201, add: ["{subject} owns doc:{response.body.id}", "{subject} edits doc:{response.body.draft.id}"]}
  - match: POST /forms
    object: app:docs
    action: create
    where: {response.header.location: ".*/docs/(?P<id>[^/?]+)"}
    on_success: {status: [201, 202], add: ["{subject} owns doc:{id}"]}
  - {match: "POST /closed", object: "app:closed", action: share, on_success: {status: 201, add: ["{subject} owns doc:{response.body.id}"]}}
  - {match: "GET /docs", object: "app:docs", action: list, filter: {items: ".", object: "doc:{item.id}", action: read, drop: [header.x-total-count]}}
  - {match: "POST /search", where: {body.q: ".+"}, object: "app:docs", action: list, filter: {items: data.hits, object: "doc:{item}", action: read, drop: [body.data.total, body.count]}}
  - {match: "/docs/{id}", object: "doc:{id}", action: read}
  - {match: "GET /office/{id}", object: "doc:{id}", action: read, context: {address: "{header.x-address}"}}
  - {match: "DELETE /docs/{id}", object: "doc:{id}", action: delete, on_success: {forget: ["{object}"]}}
  - match: POST /docs/{id}/move
    object: doc:{id}
    action: move
    also: [{object: "folder:{body.to}", action: share}]
    withdraw_on: 409
    on_success: {remove: ["{object} in *"], add: ["{object} in folder:{body.to}"]}
  - match: PUT /docs/{id}/{role}/{user}
    where: {role: views|edits}
    object: doc:{id}
    action: share
    answer: 204
    on_success: {add: ["user:{user} {role} {object}"]}
  - {match: "DELETE /docs/{id}/views/{user}", object: "doc:{id}", action: share, answer: 204, on_success: {remove: ["user:{user} views {object}", "user:{user} edits {object}"]}}
  - {match: "PUT /docs/{id}/public", object: "doc:{id}", action: share, answer: 200, on_success: {add: ["user:* views {object}"]}}
  - {match: "PUT /docs/{id}/guests/{user}", object: "doc:{id}", action: share, answer: 204, on_success: {add: [{edge: "user:{user} views {object}", expires_in: 7d}]}}
  - match: POST /docs/{id}/staff/{user}
    object: doc:{id}
    action: share
    on_success:
      add: [{edge: "user:{user} views {object}", expires: "{body.until}", condition: in-office, params: {network: "{body.network}"}}]
  - {match: "GET /files/{id}", object: "file:{id}", action: read, withdraw_on: [4xx, 500]}
  - {match: "POST /invoices/{id}/{step}", where: {step: submit|approve|pay}, object: "invoice:{id}", action: "{step}", withdraw_on: [4xx, 500]}
ext_authz: {listen: "127.0.0.1:0"}
api: {listen: "127.0.0.1:0", admin_token_file: admin.token}
diagnostics: {listen: "127.0.0.1:0"}
decision_timeout: 30s
