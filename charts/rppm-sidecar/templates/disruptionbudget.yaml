{{- $most := ternary .Values.autoscaling.maxReplicas .Values.replicas .Values.autoscaling.enabled }}
{{- if and .Values.disruptionBudget.enabled (gt (int $most) 1) }}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "rppm.metadata" . | nindent 2 }}
spec:
  maxUnavailable: {{ toJson .Values.disruptionBudget.maxUnavailable }}
  selector:
    matchLabels:
      {{- include "rppm.selector" . | nindent 6 }}
{{- end }}
