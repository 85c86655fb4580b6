name: Routes beside a model and a policy
model: {types: [user, doc], labels: {owns: [user -> doc]}}
policy:
  principals: [{name: anyone, match: always}]
  rules: [{principal: anyone, object: "*", actions: [read], effect: allow}]
routes: [{match: "GET files.example.com/{id}", object: "doc:{context.tenant}-{id}", action: read, require: {path: owns}}]
given: [user:ana owns doc:a-1]
steps:
  - {request: GET files.example.com/1, as: "user:ana", context: {tenant: a}, status: 200}
  - {request: GET /1, headers: {host: files.example.com}, as: "user:ana", context: {tenant: b}, status: 403, outcome: deny}
  - {request: GET /1, as: "user:ana", status: 403, outcome: no-route}
