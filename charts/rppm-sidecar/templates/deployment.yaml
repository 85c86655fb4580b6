{{- include "rppm.check" . }}
{{- $postgres := eq .Values.store.type "postgres" }}
{{- $canOverlap := or $postgres .Values.relay }}
{{- $secrets := include "rppm.secrets" . | fromYaml }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "rppm.metadata" . | nindent 2 }}
spec:
  {{- if not .Values.autoscaling.enabled }}
  replicas: {{ int .Values.replicas }}
  {{- end }}
  {{- if $canOverlap }}
  strategy: {type: RollingUpdate, rollingUpdate: {maxUnavailable: 0, maxSurge: 1}}
  {{- else }}
  # The old pod must let go of the store before the new one starts.
  strategy: {type: Recreate}
  {{- end }}
  progressDeadlineSeconds: {{ add .Values.startupSeconds 300 }}
  selector:
    matchLabels:
      {{- include "rppm.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "rppm.podLabels" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      annotations:
        {{- merge (dict "rppm-sidecar/restart-digest" (include "rppm.restartDigest" .)) .Values.podAnnotations | toYaml | nindent 8 }}
    spec:
      serviceAccountName: {{ .Values.serviceAccount.existingName | default (include "rppm.name" .) | quote }}
      automountServiceAccountToken: false
      enableServiceLinks: false
      {{- /* After its requests, the sidecar may wait 11 s for its store and 2 s for its logs. */}}
      terminationGracePeriodSeconds: {{ add .Values.shutdown.delaySeconds .Values.shutdown.timeoutSeconds 20 }}
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
        {{- with .Values.runAs.user }}
        runAsUser: {{ int . }}
        {{- end }}
        {{- with .Values.runAs.group }}
        runAsGroup: {{ int . }}
        fsGroup: {{ int . }}
        fsGroupChangePolicy: OnRootMismatch
        {{- end }}
      containers:
        - name: sidecar
          {{- with .Values.image }}
          image: {{ print .repository (empty .digest | ternary (print ":" .tag) (print "@" .digest)) | quote }}
          imagePullPolicy: {{ .pullPolicy }}
          {{- end }}
          args: [serve, --log-format, json, -c, /etc/sidecar/sidecar.yaml]
          {{- if or $postgres .Values.env }}
          env:
            {{- if $postgres }}
            - name: RPPM_STORE_URL
              valueFrom:
                secretKeyRef: {name: {{ quote .Values.store.postgres.secretName }}, key: {{ quote .Values.store.postgres.secretKey }}}
            {{- end }}
            {{- with .Values.env }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          {{- end }}
          ports:
            {{- range include "rppm.listeners" . | fromYamlArray }}
            - {name: {{ .name }}, containerPort: {{ .port }}}
            {{- end }}
          # Only readiness asks /readyz: a restart mends neither a database nor an import that is part done.
          startupProbe:
            httpGet: {path: /healthz, port: diagnostics}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: {{ div (add1 .Values.startupSeconds) 2 }}
          readinessProbe:
            httpGet: {path: /readyz, port: diagnostics}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 2
          livenessProbe:
            httpGet: {path: /healthz, port: diagnostics}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          # Whole folders: a subPath mount never gets updates.
          volumeMounts:
            - {name: config, mountPath: /etc/sidecar, readOnly: true}
            {{- if not $postgres }}
            - {name: store, mountPath: /var/lib/sidecar}
            {{- end }}
            {{- range $i, $folder := keys $secrets | sortAlpha }}
            - {name: secret-{{ $i }}, mountPath: {{ print "/var/run/rppm/" $folder | quote }}, readOnly: true}
            {{- end }}
          {{- range $key := list "envFrom" "resources" }}
          {{- with get $.Values $key }}
          {{- dict $key . | toYaml | nindent 10 }}
          {{- end }}
          {{- end }}
      volumes:
        - {name: config, configMap: {name: {{ include "rppm.name" . | quote }}}}
        {{- if .Values.relay }}
        - {name: store, emptyDir: {}}
        {{- else if not $postgres }}
        - name: store
          persistentVolumeClaim: {claimName: {{ .Values.store.volume.existingClaim | default (include "rppm.name" .) | quote }}}
        {{- end }}
        {{- range $i, $folder := keys $secrets | sortAlpha }}
        - {name: secret-{{ $i }}, secret: {secretName: {{ get $secrets $folder | quote }}}}
        {{- end }}
      {{- with .Values.image.pullSecrets }}
      imagePullSecrets:
        {{- range . }}
        - name: {{ quote . }}
        {{- end }}
      {{- end }}
      {{- range $key := list "priorityClassName" "nodeSelector" "tolerations" "affinity" "topologySpreadConstraints" }}
      {{- with get $.Values $key }}
      {{- dict $key . | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
      {{- if and $canOverlap (not .Values.topologySpreadConstraints) }}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "rppm.selector" . | nindent 14 }}
      {{- end }}
