{{- /* Each replica has a StatefulSet of its own. The pods of one would all mount
the same Secrets, so any node would hold enough keys to forge the log. */}}
{{- range $i := until (int .Values.replicas) }}
{{- $name := printf "%s-%d" $.Release.Name $i }}
{{- $labels := include "mib.replicaLabels" (list $ $i) }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  labels: {{- $labels | nindent 4 }}
spec:
  clusterIP: None
  # A replica is ready only once it has found its peers.
  publishNotReadyAddresses: true
  selector: {{- $labels | nindent 4 }}
  ports:
    - {name: api, port: 7100, protocol: TCP}
    - {name: peers, port: 7100, protocol: UDP}
    - {name: admin, port: 7400, protocol: TCP}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ $name }}
  labels: {{- $labels | nindent 4 }}
spec:
  replicas: 1
  serviceName: {{ $name }}
  # Otherwise an upgrade would restart every replica at once.
  updateStrategy: {type: OnDelete}
  selector:
    matchLabels: {{- $labels | nindent 6 }}
  template:
    metadata:
      labels: {{- $labels | nindent 8 }}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      imagePullSecrets: {{ toJson $.Values.imagePullSecrets }}
      nodeSelector: {{ toJson $.Values.nodeSelector }}
      tolerations: {{ toJson $.Values.tolerations }}
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: {{ $.Values.topologyKey | quote }}
              labelSelector:
                matchLabels: {{- include "mib.labels" $ | nindent 18 }}
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: mib
          image: {{ required "image is not set: push the image that deploy/image.sh builds, and give --set image=NAME" $.Values.image | quote }}
          args: [run, --dir, /replica, --json, "--rejoin=$(REJOIN)"]
          env:
            - name: REJOIN
              valueFrom:
                configMapKeyRef: {name: {{ $.Release.Name }}-settings, key: rejoin-{{ $i }}}
          ports:
            - {name: api, containerPort: 7100, protocol: TCP}
            - {name: peers, containerPort: 7100, protocol: UDP}
            - {name: admin, containerPort: 7400, protocol: TCP}
          startupProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 120
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: {{ $.Values.cpuRequest | quote }}, memory: {{ mul 2 (int $.Values.memoryMB) }}Mi}
            limits: {memory: {{ mul 2 (int $.Values.memoryMB) }}Mi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: replica, mountPath: /replica, readOnly: true}
            - {name: data, mountPath: /volume}
      volumes:
        - name: replica
          projected:
            defaultMode: 288 # 0440, for the fsGroup
            sources:
              - configMap:
                  name: {{ $.Release.Name }}-settings
                  items: [{key: replica-{{ $i }}.toml, path: replica.toml}]
              - secret:
                  name: {{ $name }}
                  items:
                    {{- range list "cluster.toml" "replica.key" "client.token" "api-cert.pem" "api-key.pem" }}
                    - {key: {{ . }}, path: {{ . }}}
                    {{- end }}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        {{- with $.Values.storage.className }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests: {storage: {{ $.Values.storage.size | quote }}}
{{- end }}
