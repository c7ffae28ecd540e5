{{- $n := int .Values.replicas }}
{{- if le $n (mul 3 (int .Values.faults) | int) }}
{{- fail "faults is too large for replicas: give the n and f of cluster.toml" }}
{{- end }}
{{- $rejoin := list }}
{{- range .Values.rejoin }}
{{- if ge (int .) $n }}
{{- fail (printf "rejoin names replica %d, but the last is %d" (int .) (sub $n 1)) }}
{{- end }}
{{- $rejoin = append $rejoin (int .) }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ .Release.Name }}-settings
  labels: {{- include "mib.labels" . | nindent 4 }}
data:
  {{- range $i := until $n }}
  # Read whenever a container starts, so changing it needs no new pod.
  rejoin-{{ $i }}: {{ has $i $rejoin | quote }}
  replica-{{ $i }}.toml: |
    version = 1
    replica = {{ $i }}
    data_dir = "/volume/data"
    listen = ":7100"
    api_listen = ":7100"
    admin_listen = ":7400"
    tls_cert_file = "api-cert.pem"
    tls_key_file = "api-key.pem"
    token_file = "client.token"
    memory_mb = {{ int $.Values.memoryMB }}
    retain_mb = {{ int $.Values.retainMB }}
    {{- $.Values.extraSettings | nindent 4 }}
  {{- end }}
