# docs/kubernetes.md explains these values. You must set image, config, store.type,
# and allowFrom for the listener that your proxy asks.

# For a parent chart, whose dependency on this one can have "condition: rppm-sidecar.enabled".
# enabled: true

image:
  repository: "" # built from the Dockerfile at the root of the project
  tag: ""
  digest: "" # sha256:..., in place of the tag
  pullPolicy: IfNotPresent
  pullSecrets: [] # names of Secrets

# The text of sidecar.yaml: --set-file config=sidecar.yaml. The chart adds the sections
# store, ext_authz, forward_auth, api, diagnostics and shutdown, so leave those out.
config: ""
# Files to put beside it, by name: --set-file 'files.relationships\.csv=relationships.csv'
files: {}

# Run relays, which read the sources and pass them on to other sidecars: see docs/relays.md.
# They serve only the API, to tokens of the scope read, and keep no store. extAuthz is then off.
relay: false

store:
  type: "" # postgres, or volume for one replica
  # Set this to false once the store exists. A lost store then stops the pods, and does not lift every wall.
  create: true
  postgres:
    secretName: "" # the Secret that holds the database's URL
    secretKey: DATABASE_URL
    namespace: default
    maxStalenessSeconds: 5
  volume:
    existingClaim: "" # if empty, the chart makes a claim
    size: 10Gi
    storageClassName: ""
    accessMode: ReadWriteOnce # or ReadWriteOncePod

# More than one replica, and autoscaling, need store.type: postgres, or relay.
replicas: 1
autoscaling:
  enabled: false
  minReplicas: 2
  maxReplicas: 6
  targetCPUPercent: 70
# It is made only if there can be more than one replica.
disruptionBudget:
  enabled: true
  maxUnavailable: 1

# In each listener, allowFrom lists who may connect, as the "from" of a NetworkPolicy does.
# tls.secretName names a Secret with tls.crt and tls.key. With tls.mutual, its ca.crt verifies clients.

# Envoy's ext_authz and ext_proc, on port 9191. It believes whoever reaches it.
extAuthz:
  enabled: true
  allowFrom: []
  trustedProxies: []
  tls: {secretName: "", mutual: false}
# Authorization over HTTP, on port 9192. It too believes whoever reaches it.
forwardAuth:
  enabled: false
  dialect: "" # envoy, nginx, ingress-nginx, traefik or caddy
  pathPrefix: ""
  allowFrom: []
  trustedProxies: []
  tls: {secretName: "", mutual: false}
# The API and the console, on port 8181.
api:
  enabled: false
  secretName: "" # the Secret that holds each token, under the token's name
  tokens: [] # such as {name: provisioning, scope: write}
  publicURL: ""
  allowFrom: []
  tls: {secretName: "", mutual: false}
# Health and metrics, on port 8282. The kubelet's probes need no entry.
diagnostics:
  allowFrom: []
  pprof: false
networkPolicy:
  enabled: true
service:
  headless: false
  annotations: {}

# Names of further Secrets. Each is mounted at /var/run/rppm/secrets/NAME.
secrets: []
# Variables for ${NAME} in the configuration, as in a container's spec.
env: []
envFrom: []

# How long a pod may take to load its store and its files.
startupSeconds: 600
# The pod's grace period follows from these.
shutdown:
  delaySeconds: 5
  timeoutSeconds: 10

# The whole graph is in memory, so measure before you set a limit.
resources:
  requests: {cpu: 100m, memory: 256Mi}
# Set these to null where the cluster assigns them, as OpenShift does.
runAs:
  user: 65532
  group: 65532
serviceAccount:
  existingName: "" # if empty, the chart makes one, with no rights
  annotations: {}
fullnameOverride: ""
podLabels: {}
podAnnotations: {}
priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}
topologySpreadConstraints: [] # if empty, replicas prefer different nodes
