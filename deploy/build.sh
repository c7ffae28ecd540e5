#!/usr/bin/env bash
# Builds the static binary. Everything that ships is built here, with one set of flags.
# usage: [VERSION=v1.2.3] [MIB_TOOLCHAIN=local] deploy/build.sh OS/ARCH OUTPUT
set -euo pipefail
# shellcheck source=deploy/lib.sh
. "$(dirname "$0")/lib.sh"

[[ $# == 2 && $1 == */* ]] || die "usage: $0 OS/ARCH OUTPUT"
output=$2
[[ $output == /* ]] || output=$PWD/$output
version=$(release_version)

cd "$root"
CGO_ENABLED=0 GOOS=${1%/*} GOARCH=${1#*/} \
	release_go build -trimpath -ldflags "-s -w -X main.version=$version" -o "$output" ./cmd/mib
