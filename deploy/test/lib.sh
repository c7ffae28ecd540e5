# shellcheck shell=bash
# Shared by the deployment tests. Each defines cleanup, and has $work to itself.
# shellcheck source=deploy/lib.sh
. "$(dirname "${BASH_SOURCE[0]}")/../lib.sh"

unset MIB_TOKEN MIB_CLUSTER
work=$(mktemp -d)
trap 'cleanup; rm -rf "$work"' EXIT
trap 'exit 1' INT TERM HUP

pass() { echo "ok: $*"; }

# expect WHAT WANTED GOT
expect() {
	[[ $2 == "$3" ]] || die "$1: wanted '$2', got '$3'"
	pass "$1"
}

# refuses WHAT MESSAGE COMMAND... wants the command to fail with that message.
refuses() {
	local what=$1 message=$2 output
	shift 2
	if output=$("$@" 2>&1); then die "$what: it succeeded: $output"; fi
	[[ $output == *"$message"* ]] || die "$what: wanted '$message', got: $output"
	pass "$what"
}

# agree MIB CLUSTER REPLICAS [COMMITTED] is true when that many replicas are ready with one head.
agree() {
	"$1" status --cluster "$2" --json 2>/dev/null | jq -e --argjson n "$3" --argjson committed "${4:-null}" '
		[.replicas[] | select(.state == "ready" and ($committed == null or .committed == $committed)) | .head_hash]
		| length == $n and (unique | length) == 1' >/dev/null
}

# free_ports prints a base port, below the ephemeral range, at which a cluster of six finds nothing bound.
free_ports() {
	local base
	for _ in {1..100}; do
		base=$((10000 + RANDOM % 20000))
		if [[ -z $(ss -Htuan "( sport >= :$base and sport <= :$((base + 305)) )") ]]; then
			echo $base
			return
		fi
	done
	die "found no free ports"
}
