#!/usr/bin/env bash
# Takes a list of hosts to a running cluster, over ssh.
set -euo pipefail
# shellcheck source=deploy/lib.sh
. "$(dirname "$0")/lib.sh"

usage() {
	cat >&2 <<'END'
usage: deploy/hosts.sh FOLDER COMMAND

  up LIST [INIT-FLAG...]   deal the keys into FOLDER, install, start, and wait until ready
  found LIST [FLAG...]     the same with keys made on the hosts; the flags are mib genesis's
  up                       finish an interrupted up, or start the cluster again
  bench [BENCH-FLAG...]    run mib bench --cluster from this machine
  status                   show each replica
  logs REPLICA             show the end of a replica's log
  stop [REPLICA]           stop all replicas, or one; keys and data stay
  upgrade                  replace the binary and restart, one replica at a time
  rejoin REPLICA           start a replica whose data was lost, or copied from a peer
  replace REPLICA ADDRESS [DESTINATION]
                           put a new member, with keys made on its host, in a replica's place

LIST has a line for each replica: its address, as in mib init --hosts, and then its
ssh destination if that differs. # starts a comment. The ssh user is root, or has
sudo without a password.

  MIB_SSH_CONFIG   an ssh configuration file, instead of ~/.ssh/config
  MIB_BINARY       a mib to use here and on every host, instead of building one
  MIB_WAIT         seconds to wait for a replica to be ready (300)
END
	exit 1
}

addresses=() destinations=() platforms=() folders=()

read_list() {
	local address destination rest line=0
	[[ -f $1 ]] || die "there is no host list at $1"
	while read -r address destination rest || [[ -n $address ]]; do
		line=$((line + 1))
		[[ -n $address ]] || continue
		[[ -z $rest && $address =~ ^[][A-Za-z0-9:][][A-Za-z0-9._:-]*$ && $destination != -* ]] ||
			die "$1:$line: expected an address, and at most an ssh destination after it"
		destination=${destination:-$(without_port "$address")}
		[[ " ${destinations[*]-} " != *" $destination "* ]] || die "$1:$line: $destination is listed twice, but a host runs one replica"
		addresses+=("$address") destinations+=("$destination")
	done < <(as_utf8 "$1" | LC_ALL=C sed -e $'1s/^\xef\xbb\xbf//' -e $'s/\r$//' | tr '\r' '\n' | sed 's/#.*//')
	((${#addresses[@]} > 1)) || die "$1 must list a host for each replica, one a line"
}

as_utf8() {
	case $(od -An -N2 -tx1 "$1" | tr -d ' ') in
	fffe | feff) iconv -f UTF-16 -t UTF-8 "$1" ;;
	*) cat "$1" ;;
	esac
}

without_port() {
	if [[ $1 =~ ^\[(.*)\] || $1 =~ ^([^:]*):[0-9]+$ ]]; then echo "${BASH_REMATCH[1]}"; else echo "$1"; fi
}

# on REPLICA FUNCTION ARGUMENT... runs a function of on-host.sh there, as root.
on() {
	local replica=$1 script
	shift
	script=$(sed "s/'/'\\\\''/g" "$root/deploy/on-host.sh")
	ssh ${MIB_SSH_CONFIG:+-F "$MIB_SSH_CONFIG"} -o ConnectTimeout=20 -o ServerAliveInterval=15 -- "${destinations[replica]}" \
		"\$([ \"\$(id -u)\" = 0 ] || echo sudo -n) sh -c '$script' on-host $*" ||
		die "$1 failed on ${destinations[replica]} (replica $replica)"
}

# binary_for OS/ARCH prints the path of a binary, which it builds once.
binary_for() {
	local path=$stage/$1/mib
	if [[ ! -e $path ]]; then
		mkdir -p "$stage/$1"
		get_binary "$1" "$path" >&2 || exit
	fi
	echo "$path"
}

find_local_binary() {
	mib=${MIB_BINARY:-}
	if [[ -z $mib ]]; then
		need go
		mib=$(binary_for "$(go env GOHOSTOS)/$(go env GOHOSTARCH)")
	fi
}

# inspect REPLICA... fails, before anything is changed, if a host is out of reach or taken.
inspect() {
	local i cluster answer
	cluster=$(cluster_id)
	for i; do
		answer=$(on "$i" inspect "$cluster" "$i" </dev/null | tail -n 1)
		[[ $answer =~ ^(linux/amd64|linux/arm64)\ (absent|present)$ ]] || die "${destinations[i]} gave an answer that makes no sense"
		platforms[i]=${BASH_REMATCH[1]} folders[i]=${BASH_REMATCH[2]}
		[[ ${folders[i]} == present || -d $dir/replica-$i ]] ||
			die "${destinations[i]} lacks its folder, and so does $dir: restore $dir/replica-$i from its backup"
	done
}

install_software() {
	local binary
	binary=$(binary_for "${platforms[$1]}")
	say "replica $1: installing on ${destinations[$1]}"
	tar -cf - -C "${binary%/*}" mib -C "$root/deploy" mib.service 60-mib.conf | on "$1" install_software >&2
}

install_folder() {
	if [[ ${folders[$1]} == absent ]]; then
		tar -cf - -C "$dir/replica-$1" . | on "$1" install_folder
	else
		on "$1" install_cluster <"$dir/cluster.toml"
	fi
	# The empty ledger says that this replica has promised nothing, which is true
	# only once. Without it, a host that lost its disk needs an explicit rejoin.
	rm -rf "$dir/replica-$1/data"
}

status() { "$mib" status --cluster "$dir"; }

is_ready() { [[ $(status 2>/dev/null | awk -v replica="$1" '$1 == replica' | count_ready "$2") == 1 ]]; }

# await_ready REPLICA HEIGHT
await_ready() {
	await "$patience" is_ready "$1" "$2" && return
	status >&2 || true
	on "$1" logs 10 </dev/null >&2
	die "replica $1 is not ready after $patience s; the end of its log is above"
}

# The second highest claim, so that one liar cannot hold up the wait.
cluster_height() { { status 2>/dev/null || true; } | awk '$3 == "ready" { print $4 }' | sort -rn | sed -n 2p; }

deal() {
	local list=$1
	shift
	[[ ! -e $dir/cluster.toml ]] || die "$dir already holds a cluster: run up without a list, or give a new folder"
	read_list "$list"
	"$mib" init --dir "$dir" --n "${#addresses[@]}" --hosts "$(IFS=,; echo "${addresses[*]}")" "$@" >/dev/null
	cp "$list" "$dir/hosts"
}

up() {
	local i
	inspect "${!addresses[@]}"
	for i in "${!addresses[@]}"; do
		install_software "$i"
		install_folder "$i"
		on "$i" start </dev/null
	done
	for i in "${!addresses[@]}"; do await_ready "$i" 0; done
	status
	if compgen -G "$dir/replica-*" >/dev/null; then
		say "$dir/replica-* hold the secret keys: give each to its host's operator as a backup, and delete them here."
	fi
}

# make_member REPLICA leaves the card and the token of a host's member in the stage.
make_member() {
	local i=$1 address=${addresses[$1]} answer
	answer=$(on "$i" inspect "${2:-none}" "$i" </dev/null | tail -n 1)
	[[ $answer =~ ^(linux/amd64|linux/arm64)\  ]] || die "${destinations[i]} gave an answer that makes no sense"
	platforms[i]=${BASH_REMATCH[1]}
	if [[ ! $address =~ ^(\[.*\]|[^:]*):[0-9]+$ ]]; then
		address=$(without_port "$address")
		if [[ $address == *:* ]]; then address="[$address]:7100"; else address=$address:7100; fi
	fi
	install_software "$i"
	on "$i" keygen "'$address'" </dev/null >"$stage/card-$i.toml"
	on "$i" token </dev/null >"$stage/token-$i"
}

keep_tokens() {
	cat "$dir/client.token" "$stage"/token-* 2>/dev/null | awk 'NF && !seen[$0]++' >"$stage/tokens" || true
	[[ ! -s $stage/tokens ]] || install -m 600 "$stage/tokens" "$dir/client.token"
}

found() {
	local list=$1 i cards=()
	shift
	[[ ! -e $dir/cluster.toml ]] || die "$dir already holds a cluster: run up without a list, or give a new folder"
	read_list "$list"
	for i in "${!addresses[@]}"; do
		make_member "$i"
		cards+=("$stage/card-$i.toml")
	done
	"$mib" genesis --out "$dir/cluster.toml" "$@" "${cards[@]}" >/dev/null
	keep_tokens
	cp "$list" "$dir/hosts"
}

cluster_id() { sed -n "s/^id *= *[\"']\([0-9a-f]*\).*/\1/p" "$dir/cluster.toml"; }

is_seated() { "$mib" member list --cluster "$dir" 2>/dev/null | awk -v replica="$1" '$1 == replica { print $2 }' | grep -qx "$2"; }

# replace REPLICA ADDRESS [DESTINATION] speaks for every member that it can reach.
replace() {
	local replica=$1 i change='' member
	for i in "${!addresses[@]}"; do
		if ((i == replica)); then echo "${*:2}"; else echo "${addresses[i]} ${destinations[i]}"; fi
	done >"$stage/hosts"
	addresses=() destinations=()
	read_list "$stage/hosts"
	"$mib" member refresh --cluster "$dir" >/dev/null
	make_member "$replica" "$(cluster_id)"
	member=$(sed -n 's/^signing_key = "\([0-9a-f]\{32\}\).*/\1/p' "$stage/card-$replica.toml")
	keep_tokens
	on "$replica" install_cluster <"$dir/cluster.toml"
	on "$replica" start </dev/null
	for i in "${!addresses[@]}"; do
		if ((i == replica)) || is_seated "$replica" "$member"; then
			continue
		elif [[ -z $change ]]; then
			change=$( (on "$i" propose "$replica" <"$stage/card-$replica.toml") | sed -n 's/^{"change":"\([0-9]*\)".*/\1/p') || true
		else
			(on "$i" approve "$change" </dev/null >/dev/null) || true
		fi
	done
	await "$patience" is_seated "$replica" "$member" || die "the change is not carried out after $patience s: see mib member list --cluster $dir"
	cp "$stage/hosts" "$dir/hosts"
	"$mib" member refresh --cluster "$dir" >/dev/null
	await_ready "$replica" 0
	status
}

upgrade() {
	local i
	inspect "${!addresses[@]}"
	for i in "${!addresses[@]}"; do
		await 5 all_ready || die "not every replica is ready, so stopping replica $i could halt the cluster: see status"
		install_software "$i"
		on "$i" stop </dev/null
		on "$i" start </dev/null
		await_ready "$i" "$(cluster_height)"
	done
	status
}

all_ready() { [[ $(status 2>/dev/null | count_ready 0) == "${#addresses[@]}" ]]; }

rejoin() {
	inspect "$1"
	install_software "$1"
	install_folder "$1"
	on "$1" stop </dev/null
	on "$1" start --rejoin </dev/null
	await_ready "$1" "$(cluster_height)"
	status
}

# One host out of reach must not keep the others running.
stop() {
	local i failed=0
	for i; do (on "$i" stop </dev/null) || failed=1; done
	return $failed
}

check_replica() {
	if ! [[ $# == 1 && $1 =~ ^(0|[1-9][0-9]{0,2})$ ]] || (($1 >= ${#addresses[@]})); then
		die "give one replica's number, from 0 to $((${#addresses[@]} - 1))"
	fi
}

(($# >= 2)) || usage
dir=$1 command=$2 patience=${MIB_WAIT:-300}
shift 2
[[ $command =~ ^(up|found|bench|status|logs|stop|upgrade|rejoin|replace)$ ]] || usage
[[ $command != found || $# != 0 ]] || usage
[[ $command != replace || $# == [23] ]] || usage
[[ $# == 0 || ! $command =~ ^(status|upgrade)$ ]] || usage
[[ $patience =~ ^[1-9][0-9]{0,5}$ ]] || die "MIB_WAIT must be a number of seconds, from 1 to 999999"
need ssh tar
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT

[[ $command =~ ^(logs|stop)$ ]] || find_local_binary
if [[ $command == up && $# != 0 ]]; then
	deal "$@"
elif [[ $command == found ]]; then
	found "$@"
else
	[[ -e $dir/hosts ]] || die "$dir holds no deployed cluster: make one with up LIST"
	read_list "$dir/hosts"
fi

case $command in
up | status | upgrade) "$command" ;;
found) up ;;
replace)
	check_replica "$1"
	replace "$@"
	;;
bench) "$mib" bench --cluster "$dir/cluster.toml" "$@" ;;
logs)
	check_replica "$@"
	on "$1" logs 100 </dev/null
	;;
rejoin)
	check_replica "$@"
	rejoin "$1"
	;;
stop)
	if (($#)); then check_replica "$@"; else set -- "${!addresses[@]}"; fi
	stop "$@"
	;;
esac
