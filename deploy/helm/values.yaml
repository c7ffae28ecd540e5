# The image that deploy/image.sh builds, in a registry of yours. Required.
image: ""
imagePullSecrets: []

# As given to mib init. Replica I takes its keys from the Secret RELEASE-I.
replicas: 6
faults: 1

# The replicas that may start on an empty volume: all of them at the first start,
# and later one whose disk was lost. Empty it again once they are ready.
rejoin: []

# The keys of replica.toml. The pod's memory limit is twice memoryMB.
memoryMB: 512
retainMB: 0
# Further lines of replica.toml.
extraSettings: ""

cpuRequest: "1"
storage:
  size: 50Gi
  className: "" # the cluster's default

# No two replicas run on nodes with the same value of this label.
topologyKey: kubernetes.io/hostname
nodeSelector: {}
tolerations: []

# Who may reach the admin port, which has no token, as a NetworkPolicy's "from".
# For example: [{namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: monitoring}}}]
adminFrom: []
