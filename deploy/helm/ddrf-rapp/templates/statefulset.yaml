{{- $running := dig "spec" "replicas" 0 (lookup "apps/v1" "StatefulSet" .Release.Namespace .Release.Name) | int }}
{{- $wanted := .Values.replicas | int }}
{{- if and $running $wanted (ne $running $wanted) }}
{{- fail "Old and new replicas would budget the same sites. Upgrade with --set replicas=0 first, and wait for the pods to go." }}
{{- end }}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ .Release.Name }}
  labels: {{- include "ddrf.selector" . | nindent 4 }}
spec:
  serviceName: {{ .Release.Name }}
  replicas: {{ .Values.replicas }}
  podManagementPolicy: Parallel
  selector:
    matchLabels: {{- include "ddrf.selector" . | nindent 6 }}
  template:
    metadata:
      labels: {{- include "ddrf.selector" . | nindent 8 }}
      annotations:
        checksum/settings: {{ include (print $.Template.BasePath "/configmap.yaml") . | sha256sum }}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # they would add DDRF_* variables
      imagePullSecrets: {{ toJson .Values.image.pullSecrets }}
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: rapp
          image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion | toString) | quote }}
          {{- if .Values.paused }}
          command: [sleep, infinity]
          {{- else }}
          args: [serve, --config, /etc/ddrf/ddrf.toml]
          {{- end }}
          env:
            - {name: DDRF_STATE_DIR, value: /var/lib/ddrf}
            - {name: DDRF_HTTP__LISTEN, value: "0.0.0.0:8080"}
            - {name: DDRF_HTTP__ALLOW_OPEN, value: {{ .Values.allowOpen | quote }}}
            - {name: DDRF_REPLICAS, value: {{ .Values.replicas | quote }}}
            - name: DDRF_REPLICA
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            {{- if .Values.smeDiscoveryEndpoint }}
            - {name: DDRF_SME__URL, value: {{ .Values.smeDiscoveryEndpoint | quote }}}
            - {name: DDRF_SME__APP_ID, value: {{ .Values.appId | quote }}}
            {{- end }}
            {{- with .Values.secret.tokenKey }}
            - {name: DDRF_HTTP__TOKEN_FILE, value: {{ printf "/etc/ddrf-secrets/%s" . | quote }}}
            {{- end }}
          ports:
            - {name: http, containerPort: 8080}
          {{- if not .Values.paused }}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 900  # the first start after an upgrade converts the store
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          {{- end }}
          resources: {{ toJson .Values.resources }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: settings, mountPath: /etc/ddrf, readOnly: true}
            - {name: state, mountPath: /var/lib/ddrf}
            {{- if .Values.secret.name }}
            - {name: secrets, mountPath: /etc/ddrf-secrets, readOnly: true}
            {{- end }}
      volumes:
        - name: settings
          configMap: {name: {{ .Release.Name }}}
        {{- with .Values.secret.name }}
        - name: secrets
          secret: {secretName: {{ . | quote }}}
        {{- end }}
  volumeClaimTemplates:
    - metadata: {name: state}
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.state.storageClass }}
        storageClassName: {{ . | quote }}
        {{- end }}
        resources:
          requests: {storage: {{ .Values.state.size }}}
