apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ .Release.Name }}
  labels: {{- include "mib.labels" . | nindent 4 }}
spec:
  maxUnavailable: {{ int .Values.faults }}
  selector:
    matchLabels: {{- include "mib.labels" . | nindent 6 }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ .Release.Name }}
  labels: {{- include "mib.labels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "mib.labels" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 7100, protocol: TCP}, {port: 7100, protocol: UDP}]
    {{- with .Values.adminFrom }}
    - ports: [{port: 7400, protocol: TCP}]
      from: {{- toYaml . | nindent 8 }}
    {{- end }}
