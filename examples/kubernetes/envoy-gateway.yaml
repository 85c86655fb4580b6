# Envoy Gateway asks a service of sidecars about each request on the HTTPRoute "docs".
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: SecurityPolicy
metadata: {name: docs}
spec:
  targetRefs: [{group: gateway.networking.k8s.io, kind: HTTPRoute, name: docs}]
  extAuth:
    failOpen: false
    timeout: 2s
    grpc:
      backendRefs: [{name: rppm, port: 9191}]
---
apiVersion: v1
kind: Service
metadata: {name: rppm}
spec:
  selector: {app: rppm}
  ports: [{name: grpc, port: 9191}]
---
# Whoever reaches port 9191 can have decisions recorded, so only the gateway may.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: rppm}
spec:
  podSelector: {matchLabels: {app: rppm}}
  ingress:
    - from: [{namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: envoy-gateway-system}}}]
      ports: [{port: 9191}]
    - ports: [{port: 8282}]
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: rppm}
spec:
  replicas: 2
  selector: {matchLabels: {app: rppm}}
  template:
    metadata:
      labels: {app: rppm}
    spec:
      containers:
        - name: rppm
          image: rppm-sidecar # built from the Dockerfile at the root
          env:
            - {name: EXT_AUTHZ_LISTEN, value: ":9191"}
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
      volumes:
        - {name: rppm, configMap: {name: rppm}}
