name: Single answers, missing lists and errors in a 200
config: sidecar.yaml
steps:
  - deny: user:ana quote doc:mine
  - {request: GET /by-name, as: "user:ana", backend: {body: {doc: {id: mine}}}, status: 200, principals: [anyone, owner]}
  - allow: user:ana quote doc:mine
  - request: GET /by-name
    as: user:ana
    backend: {body: {doc: {id: secret}}}
    status: 404
    outcome: not-applicable
    sees: {error_code: RESOURCE_DOES_NOT_EXIST, request: "{decision_id}"}
  - {request: GET /by-name, as: "user:ana", backend: {status: 404, body: gone}, status: 404, sees: {error_code: RESOURCE_DOES_NOT_EXIST, request: "{decision_id}"}}
  - {request: GET /by-link, as: "user:ana", backend: {body: {self: /docs/mine}}, status: 200}
  - {request: GET /by-link, as: "user:ana", backend: {body: {self: /docs/secret}}, status: 403}

  # The second decision raises a wall.
  - {request: GET /file-by-name, as: "user:ana", backend: {body: {id: 0}}, status: 200}
  - {request: GET /file-by-name, as: "user:ana", backend: {body: {id: 1}}, status: 403}
  - {request: GET /file-by-name, as: "user:ana", backend: {status: 404, body: gone}, status: 404, sees: gone}

  - {request: GET /runs, as: "user:ana", backend: {body: {}}, status: 200, sees: {}}
  - {request: GET /runs, as: "user:ana", backend: {body: {data: null}}, status: 200, sees: {data: null}}
  - {request: GET /runs, as: "user:ana", backend: {body: {data: {tags: [a]}}}, status: 200, sees: {data: {tags: [a]}}}
  - {request: GET /runs, as: "user:ana", backend: {body: {data: {doc_list: [{id: mine}, {id: secret}]}}}, status: 200, sees: {data: {doc_list: [{id: mine}]}}}
  # The list is there, but not where the route looks.
  - {request: GET /runs, as: "user:ana", backend: {body: {data: {docList: [{key: secret}]}}}, status: 502}
  - {request: GET /runs, as: "user:ana", backend: {body: {Data: {doc_list: [{key: secret}]}}}, status: 502}
  - {request: GET /runs, as: "user:ana", backend: {body: {data: {docs: [{id: secret}]}}}, status: 502}
  - {request: GET /runs, as: "user:ana", backend: {body: {result: {page: {docs: [null, {id: secret}]}}}}, status: 502}
  - {request: GET /runs, as: "user:ana", backend: {body: {data: [{key: secret}]}}, status: 502}
  - {request: GET /runs, as: "user:ana", backend: {body: [{key: secret}]}, status: 502}
  - {request: GET /runs, as: "user:ana", backend: {body: {data: {doc_list: {id: secret}}}}, status: 502}
  - {request: GET /runs, as: "user:ana", backend: {body: '{"data": {"doc_list": [{"key": 1}]}, "data": null}'}, status: 502}

  - {request: POST /graphql, as: "user:ben", backend: {body: {data: {id: 1}}}, status: 200}
  - {request: POST /graphql, as: "user:ben", backend: {body: {data: {id: 2}, errors: null}}, status: 200}
  - allow: user:ben read doc:1
  - allow: user:ben read doc:2
  - {request: POST /graphql, as: "user:ben", backend: {body: {data: {id: 3}, errors: [{message: no}]}}, status: 200, unsettled: true}
  - {request: POST /graphql, as: "user:ben", backend: {body: {data: {id: 3}, errors: []}}, status: 200, unsettled: true}
  - {request: POST /graphql, as: "user:ben", backend: {body: {data: {id: 3}, Errors: null}}, status: 200, unsettled: true}
  - {request: POST /graphql, as: "user:ben", backend: {body: '{"data": {"id": 3}, "errors": [1], "\u0065rrors": null}'}, status: 200, unsettled: true}
  - {request: POST /graphql, as: "user:ben", backend: {status: 204}, status: 204, unsettled: true}
  - {request: POST /graphql, as: "user:ben", backend: {status: 400, body: {errors: [1]}}, status: 400}
  - deny: user:ben read doc:3
