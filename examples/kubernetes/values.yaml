# Values for the Helm chart: two replicas on PostgreSQL, which Envoy Gateway may ask.
#
#   kubectl create secret generic rppm --from-literal=DATABASE_URL=postgres://...
#   helm install rppm ../../charts/rppm-sidecar -f values.yaml --set-file 'files.relationships\.csv=relationships.csv'
image: {repository: registry.example.com/rppm-sidecar, tag: "1"}
replicas: 2
store:
  type: postgres
  postgres: {secretName: rppm, namespace: docs}
extAuthz:
  allowFrom:
    - namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: envoy-gateway-system}}
      podSelector: {matchLabels: {app.kubernetes.io/name: envoy}}

config: |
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
  subject:
    - jwt: {type: user, issuer: "https://login.example.com", audience: docs, jwks_url: "https://login.example.com/keys"}
  # No query key gets through until you list it here. The body is not looked at, so the service must not take a document's
  # id from it, and a PUT must not be able to publish. If your proxy passes bodies on, close that too: see docs/requests.md.
  accept: {query: []}
  routes:
    - {match: "GET /docs/{id}", object: "doc:{id}", action: read}
    - {match: "PUT /docs/{id}", object: "doc:{id}", action: write}
    - {match: "POST /docs/{id}/publish", object: "doc:{id}", action: publish}
