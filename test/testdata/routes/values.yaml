name: Where a route's values come from
config: sidecar.yaml
steps:
  - {request: GET /orgs/acme/docs/7.json, as: "user:ana", status: 200}
  - {request: GET /orgs/acme/docs/7.json, headers: {X-User: ana}, status: 200}
  - {request: GET /orgs/acme/docs/7.json, headers: {X-User: [ana, ben]}, status: 400}
  - {request: GET /orgs/nobody/docs/7.json, as: "user:ana", status: 404}
  - {request: GET /orgs/acme/docs/7.json, as: "user:eve", status: 404}
  - {request: GET /orgs/acme/docs/7.json, as: "user:eve", relationships: [user:eve edits doc:7], status: 200}
  - {request: GET /orgs/acme/docs/7, as: "user:ana", status: 403, outcome: no-route}
  - {request: GET /home, as: "user:ana", claims: {home: 7}, status: 200}
  - {request: GET /home, as: "user:ana", status: 400}

  - {request: GET /home, status: 401}
  - {request: GET /home, headers: {accept: "text/html,*/*"}, status: 302}
  - {request: GET /home, headers: {accept: text/html, sec-fetch-mode: cors}, status: 401}
  - {request: POST /open, headers: {accept: text/html}, status: 401}

  - {request: GET /office/7, as: "user:ana", client_address: "::ffff:192.0.2.7", status: 200}
  - {request: GET /office/7, as: "user:ana", client_address: 192.0.2.8, headers: {x-forwarded-for: 192.0.2.7}, status: 403}
  - {request: GET /office/7, as: "user:ana", status: 400}

  - {request: "POST /open?other=1", as: "user:ana", headers: &form {content-type: application/x-www-form-urlencoded}, body: "a=1&a=2&doc_id=%37", status: 200}
  - {request: POST /open, as: "user:ana", headers: *form, body: doc_id=8, status: 403}
  - {request: "POST /open?doc_id=8", as: "user:ana", headers: *form, body: doc_id=7, status: 400}
  - {request: "POST /open?DOC_ID[]=8", as: "user:ana", headers: *form, body: doc_id=7, status: 400}
  - {request: "POST /open?doc_id=7", as: "user:ana", headers: *form, body: a=1, status: 400}
  - {request: POST /open, as: "user:ana", headers: *form, body: doc_id=7&doc_id=8, status: 400}
  - {request: POST /open, as: "user:ana", headers: *form, body: doc_id=7&doc.id=8, status: 400}
  - {request: POST /open, as: "user:ana", headers: *form, body: doc_id=7&+doc_id=8, status: 400}
  - {request: POST /open, as: "user:ana", headers: *form, body: doc_id=7&a=1;doc_id=8, status: 400}
  - {request: POST /open, as: "user:ana", headers: *form, body: '{"doc_id": 8, "a": "&doc_id=7&"}', status: 400}
  - {request: POST /open, as: "user:ana", headers: {<<: *form, content-encoding: gzip}, body: doc_id=7, status: 400}
  - {request: POST /open, as: "user:ana", body: doc_id=7, status: 400}
  - {request: POST /open, as: "user:ana", body: {doc_id: 7}, status: 400}
  - {request: POST /docs/7/move, as: "user:ana", headers: *form, body: to=plans, status: 400}
