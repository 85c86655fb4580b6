# yaml-language-server: $schema=../../config/sidecar.schema.json
# Documents and invoices in a gRPC service that knows nothing of the sidecar. docs.proto describes it.
version: 1

model:
  types: [user, role, project, app, doc, invoice]
  labels:
    member: [user -> role, user -> project]
    owns: [user -> doc]

relationships: [relationships.csv]

policy:
  principals:
    - {name: anyone, match: always}
    - {name: member, match: member}
    - {name: owner, match: owns}
    - {name: clerk, match: {path: member, to: "role:finance"}}
    - {name: already-paid, match: {from: object, path: ^allowed(pay), to: any}}
  rules:
    - {principal: anyone, object: "app:documents", actions: [list, check-spelling], effect: allow}
    - {principal: member, object: "project:*", actions: [create], effect: allow}
    - {principal: owner, object: "doc:*", actions: [read, delete], effect: allow}
    - {principal: clerk, object: "invoice:*", actions: [pay], effect: allow}
    - {principal: already-paid, object: "invoice:*", actions: [pay], effect: deny}

subject:
  - jwt: {type: user, issuer: https://login.example.com, audience: files, jwks_url: https://login.example.com/keys}

descriptors: [docs.binpb]

# A message may have only the fields that its route reads or lists. So a field that the service gains later,
# which may name another object, is refused until a route accounts for it.
accept: {query: [], body: []}

routes:
  - match: POST /docs.v1.Documents/Create
    protocol: grpc
    object: project:{body.project_id}
    action: create
    also:
      - {if_given: body.template_id, object: "doc:{body.template_id}", action: read}
    accept: {body: [title, text]}
    on_success: {add: ["{subject} owns doc:{response.body.id}"]}
  # Watch is checked once, when it starts.
  - match: [POST /docs.v1.Documents/Get, POST /docs.v1.Documents/Watch]
    protocol: grpc
    object: doc:{body.id}
    action: read
  - match: POST /docs.v1.Documents/BatchGet
    protocol: grpc
    each: body.ids
    object: doc:{item}
    action: read
  # Only the reply says which document this is. One that the caller may not read looks like a missing one.
  - match: POST /docs.v1.Documents/Find
    protocol: grpc
    object: app:documents
    action: list
    accept: {body: [title]}
    hide: true
    check_answer: {object: "doc:{response.body.id}", action: read}
  - match: POST /docs.v1.Documents/List
    protocol: grpc
    object: app:documents
    action: list
    accept: {body: [page_size]}
    filter: {items: documents, object: "doc:{item.id}", action: read, drop: [body.total_size]}
  - match: POST /docs.v1.Documents/Delete
    protocol: grpc
    object: doc:{body.id}
    action: delete
    on_success: {forget: ["{object}"]}
  # The sidecar reads no message of a stream. That is safe here, since a line names no object.
  - match: POST /docs.v1.Documents/CheckSpelling
    protocol: grpc
    object: app:documents
    action: check-spelling
    accept: {body: any}

  # withdraw_on lists the statuses by which this service says that it did nothing. INTERNAL can come after it has paid.
  - match: POST /docs.v1.Invoices/Pay
    protocol: grpc
    object: invoice:{body.invoice_id}
    action: pay
    accept: {body: [card]}
    withdraw_on: [FAILED_PRECONDITION]

# Envoy's ext_proc service is on this listener too.
ext_authz: {listen: "127.0.0.1:9191"}
# With no Envoy, use this in its place:
# proxy: {listen: "127.0.0.1:8080", upstream: "h2c://127.0.0.1:3000"}
diagnostics: {listen: "127.0.0.1:8282"}
