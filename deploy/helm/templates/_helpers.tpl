{{- define "mib.labels" -}}
app.kubernetes.io/name: mib
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* The labels of one replica; takes (list $ number). */}}
{{- define "mib.replicaLabels" -}}
{{ include "mib.labels" (first .) }}
app.kubernetes.io/component: replica-{{ last . }}
{{- end }}
