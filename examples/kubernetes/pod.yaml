# Envoy, the sidecar and your service in one pod. Besides what sidecar.yaml lists, it needs:
#
#   kubectl create configmap envoy --from-file=../envoy/envoy.yaml
apiVersion: apps/v1
kind: Deployment
metadata: {name: docs}
spec:
  replicas: 2
  selector: {matchLabels: {app: docs}}
  template:
    metadata:
      labels: {app: docs}
    spec:
      initContainers:
        - name: rppm
          image: rppm-sidecar # built from the Dockerfile at the root
          restartPolicy: Always # starts before the others, and stops after them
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
      containers:
        - name: envoy
          image: envoyproxy/envoy:v1.40.0
          ports: [{name: http, containerPort: 8080}]
          volumeMounts: [{name: envoy, mountPath: /etc/envoy, readOnly: true}]
        # It must listen on 127.0.0.1:3000 only, or other pods can go round Envoy.
        - {name: service, image: your-service}
      volumes:
        - {name: rppm, configMap: {name: rppm}}
        - {name: envoy, configMap: {name: envoy}}
---
apiVersion: v1
kind: Service
metadata: {name: docs}
spec:
  selector: {app: docs}
  ports: [{port: 80, targetPort: http}]
