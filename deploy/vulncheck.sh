#!/usr/bin/env bash
# Runs govulncheck with the Go that builds releases, or with $MIB_TOOLCHAIN.
# With --offline it needs only a module proxy: the reports come from the module
# golang.org/x/vulndb, which may lag behind vuln.go.dev.
# usage: deploy/vulncheck.sh [--offline]
set -euo pipefail
# shellcheck source=deploy/lib.sh
. "$(dirname "$0")/lib.sh"

database=https://vuln.go.dev
case $* in
"") ;;
--offline)
	need jq
	reports=$(cd / && go mod download -json golang.org/x/vulndb@latest)
	say "using the reports of golang.org/x/vulndb $(jq -r .Version <<<"$reports")"
	database=file://$(jq -r .Dir <<<"$reports")/data/osv
	;;
*) die "usage: $0 [--offline]" ;;
esac
cd "$root"
release_go run golang.org/x/vuln/cmd/govulncheck@v1.11.0 -db "$database" ./...
