# yaml-language-server: $schema=../../config/sidecar.schema.json
# Documents and invoices in a REST service that knows nothing of the sidecar, such as json-server.
# The service must give the statuses below only in their usual meaning, and must choose each new id itself.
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

# A route checks the object that it names, and a service may act on more than that. Given {"id": 1}, Spring Data
# overwrites document 1, and its sender would become the owner. So a request may have only the keys that its route lists.
accept: {query: [], body: []}

subject:
  - jwt: {type: user, issuer: https://login.example.com, audience: files, jwks_url: https://login.example.com/keys}

routes:
  - match: POST /documents
    object: app:documents
    action: create
    accept: {body: [title, text]}
    on_success:
      status: 201
      # The service uses ids again, so a new document starts with nothing but its owner.
      forget: ["doc:{response.body.id}"]
      add: ["{subject} owns doc:{response.body.id}"]
  - match: GET /documents
    object: app:documents
    action: list
    accept: {query: [_page, _limit, q]}
    # The service is asked for ?id=1&id=4, so its pages are full. Express reads 1,000 pairs, and max leaves room for the client's.
    narrow: {type: doc, action: read, into: query.id, max: 990}
    # If your service ignores that key, also drop header.x-total-count, and do not accept q. Link would repeat all the ids.
    filter: {items: ".", object: "doc:{item.id}", action: read, drop: [header.link]}
  - {match: "GET /documents/{id}", object: "doc:{id}", action: read}
  - {match: "PATCH /documents/{id}", object: "doc:{id}", action: edit, accept: {body: [title, text]}}
  - {match: "DELETE /documents/{id}", object: "doc:{id}", action: delete, on_success: {status: [200, 204], forget: ["{object}"]}}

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

  # withdraw_on lists the statuses by which this service says that it did nothing. A 500 or a 406 can come after it has paid.
  # Only 201 is a success, since Django answers 200 to a form that has errors.
  - &step
    match: POST /invoices/{id}/submissions
    where: {id: "[1-9][0-9]*"}
    object: invoice:{id}
    action: submit
    accept: {body: [note]}
    on_success: {status: 201}
    withdraw_on: [400, 404, 415, 422]
  - {<<: *step, match: "POST /invoices/{id}/approvals", action: approve}
  - {<<: *step, match: "POST /invoices/{id}/payments", action: pay}

# Envoy's ext_proc service is on this listener too.
ext_authz: {listen: "127.0.0.1:9191"}
# `sidecar unsettled` needs the API. Put a token in that file, and turn this on.
# api: {listen: "127.0.0.1:8181", admin_token_file: admin.token}
diagnostics: {listen: "127.0.0.1:8282"}
