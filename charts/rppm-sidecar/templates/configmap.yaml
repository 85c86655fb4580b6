{{- include "rppm.check" . }}
{{- $files := set (deepCopy .Values.files) "sidecar.yaml" (include "rppm.config" .) }}
{{- $size := 0 }}
{{- range $name, $text := $files }}
  {{- $size = add $size (len $text) }}
  {{- $file := dict $name $text }}
  {{- /* toYaml hides its errors, and Helm deletes the words "<no value>" from all that it renders. */}}
  {{- if not (deepEqual (print (toYaml $file) "\n" | replace "<no value>" "" | fromYaml) $file) }}
    {{- fail (printf "Helm would change the text of %s: look for a control character, or the words \"no value\" in angle brackets" $name) }}
  {{- end }}
{{- end }}
{{- if gt $size 1048576 }}
  {{- fail "config and files exceed the 1 MiB of a ConfigMap: keep the relationships in a database, or write them through the API" }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "rppm.metadata" . | nindent 2 }}
data:
  {{- toYaml $files | nindent 2 }}
# It changes in place, and the running pods reload it.
immutable: false
