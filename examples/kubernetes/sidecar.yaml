# yaml-language-server: $schema=../../config/sidecar.schema.json
# The configuration for all the manifests in this folder:
#
#   kubectl create configmap rppm --from-file=sidecar.yaml --from-file=relationships.csv
#   kubectl create secret generic rppm --from-literal=DATABASE_URL=postgres://...
version: 1
model:
  types: [user, team, doc]
  labels:
    member: [user -> team]
    edits: [team -> doc]
relationships: [relationships.csv]
policy:
  principals:
    - {name: editor, match: member ; edits}
  rules:
    - {principal: editor, object: "doc:*", actions: [read, write, publish], effect: allow}
  separation_of_duty:
    - {name: four-eyes, object: "doc:*", actions: [write, publish]}

# Istio and Envoy Gateway ask before they verify a token, so the sidecar does that itself.
subject:
  - jwt: {type: user, issuer: "https://login.example.com", audience: docs, jwks_url: "https://login.example.com/keys"}
# No query key gets through until you list it here. The body is not looked at, so the service must not take a document's
# id from it, and a PUT must not be able to publish. If your proxy passes bodies on, close that too: see docs/requests.md.
accept: {query: []}
routes:
  - {match: "GET /docs/{id}", object: "doc:{id}", action: read}
  - {match: "PUT /docs/{id}", object: "doc:{id}", action: write}
  - {match: "POST /docs/{id}/publish", object: "doc:{id}", action: publish}

# Replicas share one history, or a second pod would be a way round every constraint.
store: {postgres: "${DATABASE_URL}", namespace: docs}
ext_authz: {listen: "${EXT_AUTHZ_LISTEN}"}
diagnostics: {listen: ":8282"}
