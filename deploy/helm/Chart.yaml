apiVersion: v2
name: mib
description: A replicated transaction log that tolerates Byzantine replicas
type: application
version: 0.1.0
kubeVersion: ">=1.25.0-0"
