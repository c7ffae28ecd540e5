#!/usr/bin/env bash
# Runs the Compose cluster at each size, and stops a container under it.
set -euo pipefail
cleanup() {
	local made
	for made in "$work"/*/compose.env; do
		[[ ! -e $made ]] || "$root/deploy/compose.sh" "${made%/*}" down --timeout 5 >/dev/null 2>&1 || true
	done
	docker image rm "$MIB_IMAGE" >/dev/null 2>&1 || true
}
export MIB_IMAGE=mib-test:$$
# shellcheck source=deploy/test/lib.sh
. "$(dirname "$0")/lib.sh"
need go docker curl jq ss

mib=$work/mib
get_binary "linux/$(go env GOHOSTARCH)" "$mib"
export MIB_BINARY=$mib

compose() { "$root/deploy/compose.sh" "$dir" "$@"; }
inspect() { docker inspect --format "$1" "$container"; }
is_healthy() { [[ $(inspect '{{.State.Health.Status}}') == healthy ]]; }
submit() { seq "$1" "$2" | "$mib" submit --cluster "$dir" --timeout 2m >/dev/null; }
http_status() { curl --silent --noproxy '*' --max-time 30 --output /dev/null --write-out '%{http_code}' "$@"; }

converges() {
	await 120 agree "$mib" "$dir" "$2" "$3" || die "$1: $("$mib" status --cluster "$dir" 2>&1; compose logs --tail 10)"
	pass "$1"
}

# test_size SIZE CPUS GIB
test_size() {
	dir=$work/$1
	MIB_BASE_PORT=$(free_ports)
	export MIB_BASE_PORT
	compose up "$1"
	container=$(compose ps -q replica-0)
	expect "$1: limits" "$(($2 * 10 ** 9)) $(($3 << 30))" \
		"$(inspect '{{json .HostConfig}}' | jq -r '"\(if .NanoCpus > 0 then .NanoCpus else .CpuQuota * 1e9 / .CpuPeriod end) \(.Memory)"')"
	[[ $(inspect '{{.Config.User}}') == [1-9]* ]] || die "the replica runs as root"
	expect "published on loopback only" 127.0.0.1 "$(inspect '{{range .NetworkSettings.Ports}}{{range .}}{{.HostIp}}{{end}}{{end}}')"
	expect "TLS, and a token is needed" 401 "$(http_status --cacert "$dir/api-ca.pem" "https://127.0.0.1:$MIB_BASE_PORT/v1/status")"

	await 120 is_healthy || die "the container is not healthy: $(inspect '{{json .State.Health}}')"
	pass "the health check passes"

	submit 1 1000
	converges "six replicas commit" 6 1000
	docker stop "$container" >/dev/null
	expect "a stopped container exits cleanly" 0 "$(inspect '{{.State.ExitCode}}')"
	submit 1001 2000
	converges "five replicas commit" 5 2000
	docker start "$container" >/dev/null
	converges "the restarted one catches up" 6 2000

	"$mib" bench --cluster "$dir/cluster.toml" --warmup 1s --duration 3s --json >"$work/bench.json"
	expect "a full load commits" true "$(jq '.ledgers_agree and .acknowledged > 0 and .crashed == 0' "$work/bench.json")"
	expect "no container ran out of memory" "0 false" \
		"$(compose ps -q | xargs docker inspect --format '{{.RestartCount}} {{.State.OOMKilled}}' | sort -u)"

	compose down
	compose up
	expect "the log outlives the containers" 2000 "$("$mib" log --cluster "$dir" --limit 2000 | cut -f2 | sort -u | grep -cx '[0-9]*')"
	refuses "the size is fixed" "was made as $1" compose up t2.other
	compose down
}

test_size t2.medium 2 4
test_size t2.micro 1 1
