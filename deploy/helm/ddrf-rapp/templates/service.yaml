apiVersion: v1
kind: Service
metadata:
  name: {{ .Release.Name }}
  labels: {{- include "ddrf.selector" . | nindent 4 }}
spec:
  # Headless, since each replica knows only its own sites. One that is not ready must still be able to say why.
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {{- include "ddrf.selector" . | nindent 4 }}
  ports:
    - {name: http, port: 8080, targetPort: http}
