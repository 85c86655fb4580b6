name: The keys of the whole request, in a scenario with its own routes
model: {types: [user, doc], labels: {owns: [user -> doc]}}
policy:
  principals: [{name: owner, match: owns}]
  rules: [{principal: owner, object: "doc:*", actions: [read], effect: allow}]
accept: {query: [], body: []}
denials: {bodies: {403: {refused: "{decision_id}"}}}
routes:
  - {match: POST /graphql, select: {body.query: {file: rename.graphql}}, object: "doc:{body.variables.id}", action: read}
  - {match: [GET /docs, GET /v2/docs], each: query.id, object: "doc:{item}", action: read}
  - {match: POST /docs, each: form.id, object: "doc:{item}", action: read}
given: ["user:ana owns doc:1", "user:ana owns doc:2"]
steps:
  - {request: POST /graphql, as: "user:ana", body: {query: "mutation Rename($id: ID!) { rename(id: $id) { id } }", variables: {id: 1}}, status: 200}
  - {request: POST /graphql, as: "user:ana", body: {query: "{ all }", variables: {id: 1}}, status: 403, outcome: no-route}
  - {request: "GET /v2/docs?id=1&id=2", as: "user:ana", status: 200}
  - {request: "GET /docs?id=1&id=3", as: "user:ana", status: 403, sees: {refused: "{decision_id}"}}
  - {request: "GET /docs?id=1&page=3", as: "user:ana", status: 400}
  - {request: POST /docs, as: "user:ana", form: {id: [1, 2]}, status: 200}
  - {request: POST /docs, as: "user:ana", form: {id: [1, "2&id=1"]}, status: 403}
  - {request: POST /docs, as: "user:ana", headers: {content-type: application/x-www-form-urlencoded}, body: "id=1&id=3", status: 403}
