# Six replicas. compose.sh deals their keys and writes these variables to FOLDER/compose.env.
x-replica: &replica
  image: ${MIB_IMAGE:?start the cluster with deploy/compose.sh}
  user: ${MIB_USER}
  cpus: ${MIB_CPUS}
  mem_limit: ${MIB_MEMORY}
  memswap_limit: ${MIB_MEMORY}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 1m
  healthcheck:
    test: [CMD, /mib, health, --dir, /replica, --ready]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "3"}

# Z labels a folder for its container alone under SELinux, and does nothing elsewhere.
services:
  replica-0:
    <<: *replica
    volumes: ["${MIB_DIR}/replica-0:/replica:Z"]
    ports: ["127.0.0.1:${MIB_PORT_0}:7100"]
  replica-1:
    <<: *replica
    volumes: ["${MIB_DIR}/replica-1:/replica:Z"]
    ports: ["127.0.0.1:${MIB_PORT_1}:7100"]
  replica-2:
    <<: *replica
    volumes: ["${MIB_DIR}/replica-2:/replica:Z"]
    ports: ["127.0.0.1:${MIB_PORT_2}:7100"]
  replica-3:
    <<: *replica
    volumes: ["${MIB_DIR}/replica-3:/replica:Z"]
    ports: ["127.0.0.1:${MIB_PORT_3}:7100"]
  replica-4:
    <<: *replica
    volumes: ["${MIB_DIR}/replica-4:/replica:Z"]
    ports: ["127.0.0.1:${MIB_PORT_4}:7100"]
  replica-5:
    <<: *replica
    volumes: ["${MIB_DIR}/replica-5:/replica:Z"]
    ports: ["127.0.0.1:${MIB_PORT_5}:7100"]
