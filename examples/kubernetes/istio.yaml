# Istio's proxy asks the sidecar in the same pod. Add this to the mesh configuration:
#
#   extensionProviders:
#     - name: rppm
#       envoyExtAuthzGrpc: {service: istio-system/rppm.local, port: 9191, timeout: 2s, failOpen: false, statusOnError: "503"}
#
# The ServiceEntry exists once, for the whole mesh. Apply the rest in each namespace that needs it.
apiVersion: networking.istio.io/v1
kind: ServiceEntry
metadata: {name: rppm, namespace: istio-system}
spec:
  hosts: [rppm.local]
  resolution: STATIC
  endpoints: [{address: 127.0.0.1}]
  ports: [{name: grpc, number: 9191, protocol: GRPC}]
---
apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata: {name: docs}
spec:
  selector: {matchLabels: {app: docs}}
  action: CUSTOM
  provider: {name: rppm}
  rules: [{}] # every request; public routes are the sidecar's to decide
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: docs}
spec:
  replicas: 2
  selector: {matchLabels: {app: docs}}
  template:
    metadata:
      labels: {app: docs, sidecar.istio.io/inject: "true"}
      annotations:
        proxy.istio.io/config: '{"holdApplicationUntilProxyStarts": true}'
    spec:
      containers:
        # Not an init container: it reaches PostgreSQL and the issuer through Istio's proxy, which
        # may start only after those. Until it is ready, the proxy refuses every request.
        - name: rppm
          image: rppm-sidecar # built from the Dockerfile at the root
          env:
            - {name: EXT_AUTHZ_LISTEN, value: "127.0.0.1:9191"}
          envFrom: [{secretRef: {name: rppm}}]
          # A whole folder: a subPath mount never gets updates.
          volumeMounts: [{name: rppm, mountPath: /etc/sidecar, readOnly: true}]
          startupProbe: {httpGet: {path: /readyz, port: 8282}, periodSeconds: 1, failureThreshold: 120}
          readinessProbe: {httpGet: {path: /readyz, port: 8282}, periodSeconds: 2}
          livenessProbe: {httpGet: {path: /healthz, port: 8282}}
          resources: {requests: {cpu: 100m, memory: 128Mi}}
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
        - {name: service, image: your-service, ports: [{containerPort: 3000}]}
      volumes:
        - {name: rppm, configMap: {name: rppm}}
