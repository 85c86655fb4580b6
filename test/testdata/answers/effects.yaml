name: Effects, terms and withdrawal
config: sidecar.yaml
now: 2026-03-01T00:00:00Z
steps:
  - {request: POST /docs, as: "user:ben", backend: {status: 201, body: {id: 7, draft: {id: 7d}}}, status: 201}
  - allow: user:ben delete doc:7
  - allow: user:ben read doc:7d
  # An upsert makes no owner.
  - {request: POST /docs, as: "user:eve", backend: {body: {id: 7, draft: {id: 7d}}}, status: 200}
  - deny: user:eve read doc:7
  - {request: POST /docs, as: "user:eve", backend: {status: 201, body: {id: 8}}, status: 201, unsettled: true}
  - deny: user:eve read doc:8
  - {request: POST /forms, as: "user:eve", backend: {status: 201, headers: {Location: "http://a/docs/x%20y"}}, status: 201}
  - allow: [user:eve, read, "doc:x y"]
  - {request: GET /docs, as: "user:ben", backend: {body: [{id: 7, a: 1}, {id: mine}]}, status: 200, sees: [{a: 1, id: 7}]}

  # No value makes a wildcard, or a label that where does not list.
  - {request: "PUT /docs/7/views/*", as: "user:ben", status: 400}
  - {request: PUT /docs/7/views/%2A, as: "user:ben", status: 400}
  - {request: PUT /docs/7/owns/eve, as: "user:ben", status: 400}
  - {request: POST /forms, as: "user:*", status: 400}
  - {request: POST /forms, as: "user:eve", backend: {status: 201, headers: {location: /docs/%2a}}, status: 201, unsettled: true}
  - deny: user:eve read doc:7
  - {request: PUT /docs/7d/public, as: "user:ben", status: 403}
  - {request: PUT /docs/1/public, as: "user:ana", status: 200}
  - allow: user:eve read doc:1
  - {request: "DELETE /docs/1/views/*", as: "user:ana", status: 400}

  - {request: PUT /docs/7/guests/gus, as: "user:ben", status: 204}
  - {request: POST /docs/7/staff/hal, as: "user:ben", body: {until: never, network: 10.0.0.0/8}, status: 400}
  - {request: POST /docs/7/staff/hal, as: "user:ben", body: {until: "2026-04-01"}, status: 400}
  - {request: POST /docs/7/staff/hal, as: "user:ben", body: {until: "2026-04-01", network: 10.0.0.0/8}, backend: {}, status: 200}
  - {request: GET /office/7, as: "user:hal", headers: {x-address: 10.1.1.1}, status: 200}
  - {request: GET /office/7, as: "user:hal", headers: {x-address: 192.0.2.1}, status: 403}
  # Hal's edge needs a value that this route does not give, so the list cannot be decided.
  - {request: GET /docs, as: "user:hal", backend: {body: [{id: 7}]}, status: 503}
  - now: 2026-03-07T23:59:59Z
  - allow: user:gus read doc:7
  - now: 2026-03-08T00:00:00Z
  - deny: user:gus read doc:7
  # Sharing again brings back an edge that has expired, with none of its old terms.
  - {request: PUT /docs/7/views/gus, as: "user:ben", status: 204}
  - allow: user:gus read doc:7
  - now: 2026-04-01T00:00:00Z
  - {request: GET /office/7, as: "user:hal", headers: {x-address: 10.1.1.1}, status: 403}

  # An id that is used again starts with nothing.
  - {request: DELETE /docs/7, as: "user:ben", backend: {status: 500}, status: 500}
  - allow: user:gus read doc:7
  - {request: DELETE /docs/7, as: "user:ben", backend: {status: 204}, status: 204}
  - deny: user:gus read doc:7
  - deny: user:ben read doc:7

  - {request: POST /invoices/1/submit, as: "user:dee", backend: {status: 500}, status: 500}
  - {request: POST /invoices/1/approve, as: "user:cho", status: 403}
  - {request: POST /invoices/1/submit, as: "user:dee", backend: {status: 201}, status: 201}
  - {request: POST /invoices/1/submit, as: "user:dee", backend: {status: 500}, status: 500}
  - {request: POST /invoices/1/approve, as: "user:dee", status: 403}
  - {request: POST /invoices/1/approve, as: "user:cho", backend: {}, status: 200}
  - {request: POST /invoices/1/pay, as: "user:cho", backend: {status: 402}, status: 402}
  - {request: POST /invoices/1/pay, as: "user:cho", backend: {lost: true}, status: 502, unsettled: true}
  - {request: POST /invoices/1/pay, as: "user:cho", status: 403}
  # 503 is not listed, so the permit stands.
  - {request: POST /invoices/2/pay, as: "user:cho", backend: {status: 503}, status: 503}
  - {request: POST /invoices/2/pay, as: "user:cho", status: 403}
