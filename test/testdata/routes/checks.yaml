name: A refused check records no permit for the others
config: sidecar.yaml
steps:
  - {request: POST /docs/7/move, as: "user:ana", body: {to: hr}, status: 403, outcome: not-applicable}
  - {request: POST /docs/7/move, as: "user:ana", body: {}, status: 400}
  - {request: POST /docs/7/rush, as: "user:ana", status: 403, outcome: deny}
  - {request: GET /compare/9/7, as: "user:ana", status: 403, outcome: deny}
  - {request: GET /orgs/acme/docs/9.json, as: "user:ana", status: 404, outcome: deny}
  # None of those raised a wall, or used up her turn.
  - {request: "POST /docs/7:publish", as: "user:ana", status: 200, principals: [editor]}
  - {request: POST /docs/7/move, as: "user:ana", body: {to: plans}, status: 403}
  - {request: GET /orgs/rival/docs/9.json, as: "user:ana", status: 404}
  - add: [user:ben edits folder:hr]
  - {request: POST /docs/7/move, as: "user:ben", body: {to: hr}, status: 200}
  - {request: "POST /docs/7:publish", as: "user:ben", status: 403}
