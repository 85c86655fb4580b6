name: select, aliases, where and also with each read a gRPC message as they read JSON
descriptors: [../../../examples/grpc/docs.binpb]
model:
  types: [user, doc, invoice]
  labels:
    owns: [user -> doc, user -> invoice]
policy:
  principals: [{name: owner, match: owns}]
  rules: [{principal: owner, object: "*", actions: [read, pay], effect: allow}]
routes:
  - {match: POST /docs.v1.Documents/List, protocol: grpc, select: {body.page_size: 0}, object: "doc:all", action: read}
  - {match: POST /docs.v1.Documents/List, protocol: grpc, select: {body.page_size: [1, 2]}, object: "doc:few", action: read}
  - {match: POST /docs.v1.Invoices/Pay, protocol: grpc, select: {body.card: company}, object: "invoice:{body.invoice_id}", action: pay}
  - {match: POST /docs.v1.Documents/Get, protocol: grpc, object: "doc:{body.id}", action: read, aliases: {body.id: [header.x-doc]}}
  - match: POST /docs.v1.Documents/Create
    protocol: grpc
    where: {body.project_id: "projects/(?P<name>[a-z]+)"}
    object: doc:{name}
    action: read
  - match: POST /docs.v1.Documents/BatchGet
    protocol: grpc
    object: doc:few
    action: read
    also: [{each: body.ids, if_given: item, object: "doc:{item}", action: read}]
    accept: {query: [], body: []}
given: [user:ana owns doc:few, user:ana owns invoice:9007199254740993]
steps:
  - {request: POST /docs.v1.Documents/List, as: "user:ana", body: {page_size: 2}, status: 200}
  - {request: POST /docs.v1.Documents/List, as: "user:ana", status: 403, outcome: not-applicable}
  - {request: POST /docs.v1.Documents/List, as: "user:ana", body: {page_size: 3}, status: 403, outcome: no-route}
  - {request: POST /docs.v1.Invoices/Pay, as: "user:ana", body: {invoice_id: "9007199254740993", card: company}, status: 200}
  - {request: POST /docs.v1.Invoices/Pay, as: "user:ana", body: {invoice_id: "9007199254740992", card: company}, status: 403}
  - {request: POST /docs.v1.Invoices/Pay, as: "user:ana", body: {invoice_id: "9007199254740993"}, status: 403, outcome: no-route}
  - {request: POST /docs.v1.Documents/Get, as: "user:ana", headers: {x-doc: few}, status: 200}
  - {request: POST /docs.v1.Documents/Get, as: "user:ana", headers: {x-doc: few}, body: {id: few}, status: 200}
  - {request: POST /docs.v1.Documents/Get, as: "user:ana", headers: {x-doc: all}, body: {id: few}, status: 400}
  - {request: POST /docs.v1.Documents/Create, as: "user:ana", body: {project_id: projects/few}, status: 200}
  - {request: POST /docs.v1.Documents/Create, as: "user:ana", body: {project_id: projects/all}, status: 403}
  - {request: POST /docs.v1.Documents/BatchGet, as: "user:ana", status: 200}
  - {request: POST /docs.v1.Documents/BatchGet, as: "user:ana", body: {ids: [few, all]}, status: 403}
