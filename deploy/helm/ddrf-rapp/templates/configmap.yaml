apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ .Release.Name }}
  labels: {{- include "ddrf.selector" . | nindent 4 }}
data:
  ddrf.toml: {{ .Values.settings | quote }}
  {{- range $name, $content := .Values.files }}
  {{ $name | quote }}: {{ $content | quote }}
  {{- end }}
