{{- with .Values.kafkaUser }}
{{- if .enabled }}
apiVersion: kafka.strimzi.io/v1beta2
kind: KafkaUser
metadata:
  # Keycloak gives a client's own token this user name.
  name: {{ printf "service-account-%s" .clientId | quote }}
  namespace: {{ .namespace | quote }}
  labels:
    strimzi.io/cluster: {{ .cluster | quote }}
spec:
  authorization:
    type: simple
    acls:
      - resource: {type: topic, name: {{ .topic | quote }}, patternType: literal}
        operations: [Read, Describe]
      - resource: {type: group, name: {{ printf "%s-ddrf-" .topic | quote }}, patternType: prefix}
        operations: [Read, Describe]
{{- end }}
{{- end }}
