# shellcheck shell=bash
# Shared by the scripts in this folder.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

# The standard library is part of the binary, so what ships is built with a patched
# Go. The go command fetches it from the module proxy.
release_go() { GOTOOLCHAIN=${MIB_TOOLCHAIN:-go1.27.3} go "$@"; }

say() { printf '%s\n' "$*" >&2; }

die() {
	say "${0##*/}: $*"
	exit 1
}

need() {
	local tool
	for tool; do
		command -v "$tool" >/dev/null || die "$tool is not installed"
	done
}

release_version() {
	local version=${VERSION:-$(git -C "$root" describe --tags --always --dirty 2>/dev/null || echo devel)}
	[[ $version =~ ^[A-Za-z0-9][A-Za-z0-9.+_-]*$ ]] || die "VERSION may hold only letters, digits and . + _ -"
	echo "$version"
}

# get_binary OS/ARCH OUTPUT takes $MIB_BINARY if it is set, and otherwise builds.
get_binary() {
	if [[ -n ${MIB_BINARY:-} ]]; then
		install -m 755 "$MIB_BINARY" "$2"
	else
		"$root/deploy/build.sh" "$1" "$2"
	fi
}

# await SECONDS COMMAND... repeats the command until it succeeds or the time is up.
await() {
	local deadline=$((SECONDS + $1))
	shift
	until "$@"; do
		((SECONDS < deadline)) || return 1
		sleep 0.5
	done
}

# count_ready HEIGHT counts the rows of `mib status` that are ready at that height or above.
count_ready() {
	awk -v height="$1" '$3 == "ready" && $4 >= height { ready++ } END { print ready + 0 }'
}

docker_compose() {
	if docker compose version >/dev/null 2>&1; then
		docker compose "$@"
	elif command -v docker-compose >/dev/null; then
		docker-compose "$@"
	else
		die "Docker Compose is not installed"
	fi
}
