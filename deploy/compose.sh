#!/usr/bin/env bash
# Runs a cluster of six containers, with TLS and a token.
set -euo pipefail
# shellcheck source=deploy/lib.sh
. "$(dirname "$0")/lib.sh"

usage() {
	cat >&2 <<'END'
usage: deploy/compose.sh FOLDER up [t2.medium|t2.micro]
       deploy/compose.sh FOLDER COMPOSE-COMMAND...     such as ps, logs, stop replica-3, down

The first `up` deals the keys into FOLDER and fixes the size and the ports. Each
`up` rebuilds the image and keeps the data. No command deletes FOLDER.

  t2.medium       2 CPUs and 4 GiB a replica (the default)
  t2.micro        1 CPU and 1 GiB
  MIB_BASE_PORT   the client APIs are on 127.0.0.1, from this port on (7100)
  MIB_IMAGE       the image's tag (mib:local)
  MIB_BINARY      a static mib to use, instead of building one
END
	exit 1
}

readonly replicas=6

compose() { docker_compose --file "$root/deploy/compose.yaml" --env-file "$dir/compose.env" --project-name "$(setting PROJECT)" "$@"; }

setting() { sed -n "s/^MIB_$1=//p" "$dir/compose.env"; }

create() {
	local size=$1 image=${MIB_IMAGE:-mib:local} port=${MIB_BASE_PORT:-7100} cpus memory flags user hosts=() edits=() i
	case $size in
	t2.medium) cpus=2 memory=4g flags=(--memory-mb 2048) ;;
	t2.micro) cpus=1 memory=1g flags=(--memory-mb 512 --profile small) ;;
	*) die "unknown size $size: give t2.medium or t2.micro" ;;
	esac
	if ! [[ $port =~ ^[1-9][0-9]{0,4}$ ]] || ((port + replicas > 65536)); then
		die "MIB_BASE_PORT must be from 1 to $((65536 - replicas))"
	fi
	[[ ! -e $dir || -z $(ls -A "$dir") ]] || die "$dir is not empty and holds no Compose cluster: give a new folder"
	"$root/deploy/image.sh" "$image" >/dev/null

	for ((i = 0; i < replicas; i++)); do
		hosts+=("replica-$i:7100")
		edits+=(-e "/^api *=/s|//replica-$i:7100|//127.0.0.1:$((port + i))|")
	done
	mkdir -p "$dir"
	user=$(id -u):$(id -g)
	docker run --rm --network none --user "$user" --volume "$dir:/cluster:z" "$image" \
		init --dir /cluster --hosts "$(IFS=,; echo "${hosts[*]}")" "${flags[@]}" >/dev/null
	# Clients outside the containers use the published ports, and reach no admin port.
	sed "${edits[@]}" -e '/^admin *=/d' "$dir/cluster.toml" >"$dir/cluster.toml.new"
	mv "$dir/cluster.toml.new" "$dir/cluster.toml"
	if ((EUID == 0)); then
		user=65532:65532
		chown -R "$user" "$dir"/replica-*
	fi
	{
		printf 'MIB_%s\n' "PROJECT=mib-$(cksum <"$dir/cluster.toml" | cut -d' ' -f1)" \
			"SIZE=$size" "IMAGE=$image" "USER=$user" "CPUS=$cpus" "MEMORY=$memory"
		for ((i = 0; i < replicas; i++)); do echo "MIB_PORT_$i=$((port + i))"; done
	} >"$dir/compose.env"
}

# Any replica's container has the binary, the token and the peers' inner addresses.
inner_status() { docker exec "$1" /mib status --cluster /replica; }

all_ready() { [[ $(inner_status "$1" 2>/dev/null | count_ready 0) == "$replicas" ]]; }

up() {
	if [[ -e $dir/compose.env ]]; then
		[[ ${1:-$(setting SIZE)} == "$(setting SIZE)" ]] || die "$dir was made as $(setting SIZE): leave the size out, or give a new folder"
		"$root/deploy/image.sh" "$(setting IMAGE)" >/dev/null
	else
		create "${1:-t2.medium}"
	fi
	compose up -d
	await 120 all_ready "$(compose ps -q replica-0)" || die "the replicas are not all ready: see $0 $dir logs"
	printf 'Ready on https://127.0.0.1:%s and the next five ports. Try:\n  mib submit --cluster %q hello\n' "$(setting PORT_0)" "$dir"
}

(($# >= 2)) || usage
need docker
dir=$1
[[ $dir == /* ]] || dir=$PWD/$dir
[[ $dir != *:* ]] || die "Docker cannot mount a folder with a colon in its path: $dir"
export MIB_DIR=$dir
shift
if [[ $1 == up ]]; then
	(($# <= 2)) || usage
	up "${@:2}"
else
	[[ -e $dir/compose.env ]] || die "$dir holds no Compose cluster: make one with up"
	compose "$@"
fi
