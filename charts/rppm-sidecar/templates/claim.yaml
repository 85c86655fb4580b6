{{- if and (eq .Values.store.type "volume") (not .Values.store.volume.existingClaim) }}
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  {{- include "rppm.metadata" . | nindent 2 }}
  annotations:
    # History outlives the release, as losing it would lift every wall.
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
spec:
  {{- with .Values.store.volume }}
  accessModes: [{{ .accessMode }}]
  resources: {requests: {storage: {{ quote .size }}}}
  {{- with .storageClassName }}
  storageClassName: {{ quote . }}
  {{- end }}
  {{- end }}
{{- end }}
