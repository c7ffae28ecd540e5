version: "2"
run:
  tests: true
  timeout: 10m
linters:
  default: standard
  enable:
    - depguard
    - errorlint
    - misspell
    - nolintlint
    - unconvert
  settings:
    depguard:
      rules:
        # The one exception is misbehave.go in the root: Options.Misbehave works in any program.
        lab:
          files: ["$all", "!$test", "!**/internal/lab/**", "!**/cmd/**", "!**/benchmarks/**", "!**/mibtest/**", "!${config-path}/misbehave.go"]
          deny:
            - {pkg: github.com/mibft/mib/internal/lab, desc: "only commands, benchmarks, mibtest and tests may use the lab"}
        core:
          files: ["**/internal/core/**", "**/rbc/*.go", "**/aba/*.go", "**/protocol/*.go", "!$test"]
          deny:
            - {pkg: net, desc: the core has no socket}
            - {pkg: os, desc: the core has no disk}
            - {pkg: crypto/rand, desc: the core is given its randomness}
            - {pkg: log, desc: the core reports through its Host}
            - {pkg: github.com/mibft/mib/ledger$, desc: the core writes through its Disk}
            - {pkg: github.com/mibft/mib/wire/quic, desc: the core sends through its Network}
            - {pkg: github.com/mibft/mib/internal/config, desc: the core reads no files}
        client:
          files: ["**/client/*.go", "!$test"]
          deny:
            - {pkg: github.com/mibft/mib/ledger$, desc: the SDK must not bring in the storage}
            - {pkg: github.com/mibft/mib/wire/quic, desc: the SDK must not bring in the transport}
            - {pkg: github.com/mibft/mib/pipeline, desc: the SDK must not bring in a replica}
            - {pkg: github.com/mibft/mib/internal/api$, desc: the SDK must not bring in the server}
  exclusions:
    presets:
      - std-error-handling
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
