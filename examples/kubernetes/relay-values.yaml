# Values for the Helm chart: two relays, which follow an application's database for a whole fleet. See docs/relays.md.
#
#   kubectl create secret generic app-database --from-literal=url=postgres://...
#   kubectl create secret generic rppm-relay-tokens --from-literal=fleet="$(openssl rand -hex 32)"
#   kubectl create secret tls rppm-relay-tls --cert=relay.pem --key=relay.key   # for the name rppm-relay
#   helm install rppm-relay ../../charts/rppm-sidecar -f relay-values.yaml
image: {repository: registry.example.com/rppm-sidecar, tag: "1"}
relay: true
replicas: 2
api:
  enabled: true
  secretName: rppm-relay-tokens
  tokens: [{name: fleet, scope: read}]
  tls: {secretName: rppm-relay-tls}
  # Give this label to each pod that receives.
  allowFrom: [{podSelector: {matchLabels: {rppm-receiver: "true"}}}]
env:
  - {name: APP_DATABASE_URL, valueFrom: {secretKeyRef: {name: app-database, key: url}}}

config: |
  version: 1
  model:
    types: [user, team]
    labels:
      member: [user -> team]
  # A relay decides nothing.
  policy: {}
  sources:
    - name: app
      url: ${APP_DATABASE_URL}
      publication: rppm
      tables:
        - {table: memberships, edges: ["user:{user_id} member team:{team_id}"]}
