name: A document is created, shared, listed and deleted
config: ../sidecar.yaml
steps:
  - {request: POST /documents, as: "user:ana", backend: {status: 201, body: {id: 1}}, status: 201}
  - allow: user:ana read doc:1
  - {request: GET /documents, as: "user:ben", backend: {body: [{id: 1}]}, status: 200, sees: []}
  - {request: PUT /documents/1/viewers/ben, as: "user:ana", status: 204}
  - {request: GET /documents, as: "user:ben", backend: {body: [{id: 1}]}, status: 200, sees: [{id: 1}]}
  - {request: DELETE /documents/1, as: "user:ana", backend: {status: 200}, status: 200}
  - deny: user:ben read doc:1
  - {request: POST /documents, as: "user:eve", body: {id: 1, title: Mine now}, status: 403}
  - {request: "POST /documents?_method=DELETE", as: "user:eve", status: 403}
  - {request: POST /documents, as: "user:eve", body: {text: [[0]]}, status: 403}
