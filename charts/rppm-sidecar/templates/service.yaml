apiVersion: v1
kind: Service
metadata:
  {{- include "rppm.metadata" . | nindent 2 }}
  {{- with .Values.service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- if .Values.service.headless }}
  clusterIP: None
  {{- end }}
  selector:
    {{- include "rppm.podLabels" . | nindent 4 }}
  ports:
    {{- range include "rppm.listeners" . | fromYamlArray }}
    - name: {{ .name }}
      port: {{ .port }}
      targetPort: {{ .name }}
      appProtocol: {{ dig "tls" "secretName" "" (get $.Values .key) | empty | ternary .protocol "https" }}
    {{- end }}
