#!/usr/bin/env bash
# Writes the release archives and their SHA256SUMS. Needs GNU tar.
# usage: [VERSION=v1.2.3] [PLATFORMS="OS/ARCH..."] deploy/release.sh [FOLDER]     (default: dist)
set -euo pipefail
# shellcheck source=deploy/lib.sh
. "$(dirname "$0")/lib.sh"
need go tar gzip sha256sum

dist=${1:-$root/dist}
VERSION=$(release_version)
export VERSION
# Fixed times, owners and order make the same source give the same archive.
modified=${SOURCE_DATE_EPOCH:-$(git -C "$root" log -1 --format=%ct 2>/dev/null || echo 0)}
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT

for platform in ${PLATFORMS:-linux/amd64 linux/arm64 darwin/amd64 darwin/arm64}; do
	name=mib-$VERSION-${platform/\//-}
	say "building $name"
	mkdir "$stage/$name"
	cp -R "$root"/{LICENSE,README.md,CONTRIBUTING.md,SECURITY.md,docs} "$stage/$name"
	[[ $platform != linux/* ]] || cp "$root"/deploy/{mib.service,60-mib.conf} "$stage/$name"
	"$root/deploy/build.sh" "$platform" "$stage/$name/mib"
	tar -C "$stage" --sort=name --mtime="@$modified" --owner=0 --group=0 --numeric-owner --mode=u=rwX,go=rX -c "$name" |
		gzip -n >"$stage/$name.tar.gz"
done

(cd "$stage" && sha256sum -- *.tar.gz >SHA256SUMS)
mkdir -p "$dist"
mv "$stage"/*.tar.gz "$stage/SHA256SUMS" "$dist"
cat "$dist/SHA256SUMS"
