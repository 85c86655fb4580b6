# The test fills in the words in capitals, anew for each reload.
version: 1
model:
  types: [user, app, doc]
  labels: {views: user -> doc, owns: user -> doc}
relationships: [relationships.csv]
sources:
  - name: app
    url: APP_DATABASE
    publication: rppm
    # A source whose keys have changed is replaced.
    max_staleness: 1hROUNDs
    tables: [{table: TABLE, edges: "user:{usr} {role} doc:{doc}"}]
store: {postgres: "STORE", max_staleness: 1h}
policy:
  principals:
    - {name: anyone, match: always}
    - {name: reader, match: views | owns}
  rules:
    - {principal: anyone, object: "app:docs", actions: [create, list], effect: allow}
    - {principal: reader, object: "doc:*", actions: [read], effect: allow}
rego: {files: policy.rego, data: data.json, timeout: 30s}
subject:
  - jwt: {type: user, issuer: "https://login.example.com", audience: files, jwks_file: keys.json}
  # The keys at one address are fetched again only every ten seconds, so each round has an address of its own.
  - jwt: {type: user, issuer: "https://partner.example.com", audience: files, jwks_url: "http://BACKEND/keys?round=ROUND"}
routes:
  - {match: "GET /docs/{id}", object: "doc:{id}", action: read}
  - {match: "GET /docs", object: "app:docs", action: list, filter: {items: ".", object: "doc:{item.id}", action: read}}
  - {match: "POST /docs", object: "app:docs", action: create, on_success: {status: 201, add: ["{subject} owns doc:{response.body.id}"]}}
ext_authz: {listen: "127.0.0.1:0"}
proxy: {listen: "127.0.0.1:0", upstream: "http://BACKEND", tls: {cert_file: cert.pem, key_file: key.pem}}
forward_auth: {listen: "127.0.0.1:0", dialect: envoy, tls: {cert_file: cert.pem, key_file: key.pem}}
api: {listen: "127.0.0.1:0", admin_token_file: admin.token}
diagnostics: {listen: "127.0.0.1:0", pprof: true}
decision_timeout: 30s
