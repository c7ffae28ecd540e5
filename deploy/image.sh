#!/usr/bin/env bash
# Builds the container image, for the Docker engine's architecture. Pulls nothing.
# usage: deploy/image.sh [TAG]     (default: mib:local)
set -euo pipefail
# shellcheck source=deploy/lib.sh
. "$(dirname "$0")/lib.sh"
need docker

arch=$(docker version --format '{{.Server.Arch}}')
context=$(mktemp -d)
trap 'rm -rf "$context"' EXIT
get_binary "linux/$arch" "$context/mib"
chmod 755 "$context/mib"
cp "$root/deploy/Dockerfile" "$context"
docker build --quiet --tag "${1:-mib:local}" "$context"
