name: A document is created, shared, listed and deleted
config: ../sidecar.yaml
steps:
  - {request: POST /documents, as: "user:ana", backend: {status: 201, body: {id: 1}}, status: 201}
  - allow: user:ana read doc:1
  - {request: GET /documents, as: "user:ben", status: 200, sees: []}
  - {request: PUT /documents/1/viewers/ben, as: "user:ana", status: 204}
  - request: GET /documents?_page=1
    as: user:ben
    sends: {target: "/documents?id=1&_page=1"}
    backend: {body: [{id: 1}, {id: 2}]}   # from a service that ignores the ids
    status: 200
    sees: [{id: 1}]
  - {request: DELETE /documents/1, as: "user:ana", backend: {status: 200}, status: 200}
  - deny: user:ben read doc:1
  - {request: POST /documents, as: "user:eve", body: {id: 1, title: Mine now}, status: 400}
  - {request: "POST /documents?_method=DELETE", as: "user:eve", status: 400}
  - {request: "GET /documents?id_ne=0", as: "user:eve", status: 400}
