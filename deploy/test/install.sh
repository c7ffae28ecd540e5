#!/usr/bin/env bash
# Uses MiB from outside the checkout, as a newcomer would: the release archives,
# `go install` from a git URL, and the SDK in another module. The last two see HEAD,
# not uncommitted changes.
set -euo pipefail
dev=
cleanup() {
	[[ -z $dev ]] || { kill "$dev" && wait "$dev"; } || true
	[[ ! -d $work/modules ]] || chmod -R u+w "$work/modules"
}
# shellcheck source=deploy/test/lib.sh
. "$(dirname "$0")/lib.sh"
need go git curl jq ss

module=$(cd "$root" && go list -m)
native=$(go env GOHOSTARCH)
cd "$work"

dev_ready() {
	kill -0 "$dev" || die "mib dev exited"
	[[ -s dev.json ]]
}

# start_dev NAME COMMAND... starts mib dev and commits a transaction.
start_dev() {
	local name=$1 port
	shift
	port=$(free_ports)
	: >dev.json
	"$@" dev --base-port "$port" --json >dev.json &
	dev=$!
	await 120 dev_ready || die "$name: mib dev is not ready"
	cluster=$(jq -r .cluster_file dev.json)
	expect "$name: commits" 0 "$(curl -fsS --noproxy '*' --max-time 120 --data-binary hello "http://127.0.0.1:$port/v1/tx" | jq .index)"
	expect "$name: reads it back, verified" $'0\thello' "$("$@" log --cluster "$cluster")"
}

stop_dev() {
	kill "$dev"
	wait "$dev" || die "mib dev did not stop cleanly"
	dev=
}

test_archives() {
	local arch name run
	VERSION=v0.0.0-test "$root/deploy/release.sh" "$work/dist"
	(cd dist && sha256sum --check SHA256SUMS)
	for arch in amd64 arm64; do
		name=mib-v0.0.0-test-darwin-$arch
		tar -xzf "dist/$name.tar.gz"
		expect "macOS $arch archive: platform" "GOARCH=$arch GOOS=darwin" "$(go version -m "$name/mib" | grep -Eo 'GO(ARCH|OS)=.*' | xargs)"

		name=mib-v0.0.0-test-linux-$arch
		tar -xzf "dist/$name.tar.gz"
		expect "$arch archive: contents" "60-mib.conf CONTRIBUTING.md LICENSE README.md SECURITY.md docs mib mib.service" "$(cd "$name" && LC_ALL=C && echo *)"
		expect "$arch archive: the README's links lead somewhere" "" \
			"$(cd "$name" && grep -Po '\]\(\K[^):#]+(?=[)#])' README.md | xargs ls 2>&1 >/dev/null)"
		go version -m "$name/mib" | grep CGO_ENABLED=0 >/dev/null || die "$name/mib is not static"
		run=("$work/$name/mib")
		if [[ $arch != "$native" ]]; then
			run=("qemu-$(sed 's/amd64/x86_64/; s/arm64/aarch64/' <<<$arch)" "${run[@]}")
			command -v "${run[0]}" >/dev/null || {
				say "skipped: running the $arch binary, for want of qemu-user"
				continue
			}
		fi
		expect "$arch archive: version" "v0.0.0-test linux/$arch" "$("${run[@]}" version --json | jq -r '"\(.version) \(.platform)"')"
		start_dev "$arch archive" "${run[@]}"
		stop_dev
	done
}

# The module's URL leads to a local clone, in this process's environment only. A
# module cache of its own, filled from the usual one, keeps the test's tag out of that.
use_local_git() {
	git init --quiet --bare mib.git
	git -C "$root" push --quiet "$work/mib.git" HEAD:refs/heads/main HEAD:refs/tags/v0.0.1
	git -C mib.git symbolic-ref HEAD refs/heads/main
	GOPROXY=file://$(go env GOMODCACHE)/cache/download,$(go env GOPROXY)
	export GOPROXY GOMODCACHE=$work/modules GOPRIVATE=$module GOBIN=$work/bin GOWORK=off
	export GIT_CONFIG_COUNT=1 GIT_CONFIG_KEY_0=url.file://$work/mib.git.insteadOf GIT_CONFIG_VALUE_0=https://$module
	# The release's flags, so that its compiled dependencies serve again if its Go is this one.
	GOFLAGS="$(go env GOFLAGS) -trimpath"
	export GOFLAGS CGO_ENABLED=0
}

test_go_install() {
	go install "$module/cmd/mib@latest"
	expect "go install: version" v0.0.1 "$(bin/mib version --json | jq -r .version)"
	start_dev "go install" bin/mib

	mkdir consumer
	cp "$root/deploy/test/testdata/consumer.go" consumer
	(cd consumer && go mod init example.com/consumer && go get "$module/client@latest" && go build -o consumer .)
	expect "another module submits" 1 "$(consumer/consumer "$cluster" "from the SDK")"
	expect "and the log has it" $'1\tfrom the SDK' "$(bin/mib log --cluster "$cluster" --from 1)"
	stop_dev
}

test_archives
use_local_git
test_go_install
