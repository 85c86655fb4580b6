name: Whoever creates a document owns it, and nobody else sees it
config: ../sidecar.yaml
steps:
  - {request: POST /docs.v1.Documents/Create, as: "user:eve", body: {project_id: apollo}, status: 403}
  - {request: POST /docs.v1.Documents/Create, as: "user:ana", body: {project_id: apollo, title: Plan}, backend: {body: {id: d1}}, status: 200}
  - {request: POST /docs.v1.Documents/Get, as: "user:ana", body: {id: d1}, status: 200}
  - {request: POST /docs.v1.Documents/Get, as: "user:ben", body: {id: d1}, status: 403}
  - {request: POST /docs.v1.Documents/Get, body: {id: d1}, status: 401}
  - {request: POST /docs.v1.Documents/Get, as: "user:ana", status: 400}
  - {request: POST /docs.v1.Documents/BatchGet, as: "user:ana", body: {ids: [d1, d2]}, status: 403}
  - {request: POST /docs.v1.Documents/Create, as: "user:ben", body: {project_id: apollo, template_id: d1}, status: 403}
  - request: POST /docs.v1.Documents/List
    as: user:ana
    backend: {body: {documents: [{id: d1, title: Plan}, {id: d2, title: Secret}], total_size: 2}}
    status: 200
    sees: {documents: [{id: d1, title: Plan}]}
  - {request: POST /docs.v1.Documents/Find, as: "user:ben", body: {title: Plan}, backend: {body: {id: d1}}, status: 404}
  - {request: POST /docs.v1.Documents/CheckSpelling, as: "user:eve", status: 200}
  - {request: POST /docs.v1.Documents/Delete, as: "user:ana", body: {id: d1}, backend: {grpc_status: OK}, status: 200}
  - deny: user:ana read doc:d1
