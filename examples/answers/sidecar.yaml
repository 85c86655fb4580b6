# yaml-language-server: $schema=../../config/sidecar.schema.json
# Documents and invoices in a REST service that knows nothing of the sidecar, such as json-server.
# It checks no query. If the service can put other objects into an answer, as json-server does for _expand
# and _embed, refuse those queries: step 10 of docs/tutorial.md shows how.
version: 1

model:
  types: [user, role, app, doc, invoice]
  labels:
    member: [user -> role]
    owns: [user -> doc]
    views: [user -> doc]

relationships: [relationships.csv]

policy:
  principals:
    - {name: anyone, match: always}
    - {name: owner, match: owns}
    - {name: viewer, match: views}
    - {name: clerk, match: {path: member, to: "role:finance"}}
    # A grant rests on what succeeded, and a ban on what was allowed.
    - {name: unsubmitted, match: always, unless: {from: object, path: ^succeeded(submit), to: any}}
    - {name: unapproved, match: always, unless: {from: object, path: ^succeeded(approve), to: any}}
    - {name: already-paid, match: {from: object, path: ^allowed(pay), to: any}}
  rules:
    - {principal: anyone, object: "app:documents", actions: [create, list], effect: allow}
    - {principal: owner, object: "doc:*", actions: [read, edit, share, delete], effect: allow}
    - {principal: viewer, object: "doc:*", actions: [read], effect: allow}
    - {principal: clerk, object: "invoice:*", actions: [submit, approve, pay], effect: allow}
    - {principal: unsubmitted, object: "invoice:*", actions: [approve], effect: deny}
    - {principal: unapproved, object: "invoice:*", actions: [pay], effect: deny}
    - {principal: already-paid, object: "invoice:*", actions: [pay], effect: deny}
  separation_of_duty:
    - {name: payments, object: "invoice:*", actions: [submit, approve, pay]}

subject:
  - jwt: {type: user, issuer: https://login.example.com, audience: files, jwks_url: https://login.example.com/keys}

routes:
  - match: POST /documents
    object: app:documents
    action: create
    on_success:
      status: 201
      # The service uses ids again, so a new document starts with nothing but its owner.
      forget: ["doc:{response.body.id}"]
      add: ["{subject} owns doc:{response.body.id}"]
  - match: GET /documents
    object: app:documents
    action: list
    filter: {items: ".", object: "doc:{item.id}", action: read, drop: [header.x-total-count, header.link]}
  - {match: "GET /documents/{id}", object: "doc:{id}", action: read}
  - {match: "PATCH /documents/{id}", object: "doc:{id}", action: edit}
  - {match: "DELETE /documents/{id}", object: "doc:{id}", action: delete, on_success: {forget: ["{object}"]}}

  # The service has no routes for sharing, so the sidecar answers these two.
  - match: PUT /documents/{id}/viewers/{user}
    object: doc:{id}
    action: share
    answer: 204
    on_success: {add: ["user:{user} views {object}"]}
  - match: DELETE /documents/{id}/viewers/{user}
    object: doc:{id}
    action: share
    answer: 204
    on_success: {remove: ["user:{user} views {object}"]}

  # List 500 only if the service gives it when it has done nothing, as by rolling back.
  - {match: "POST /invoices/{id}/submissions", where: &number {id: "[1-9][0-9]*"}, object: "invoice:{id}", action: submit, withdraw_on: [4xx, 500]}
  - {match: "POST /invoices/{id}/approvals", where: *number, object: "invoice:{id}", action: approve, withdraw_on: [4xx, 500]}
  - {match: "POST /invoices/{id}/payments", where: *number, object: "invoice:{id}", action: pay, withdraw_on: [4xx, 500]}

# Envoy's ext_proc service is on this listener too.
ext_authz: {listen: "127.0.0.1:9191"}
diagnostics: {listen: "127.0.0.1:8282"}
