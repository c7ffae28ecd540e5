# `make help` lists the targets. ARGS passes flags to the program behind a target.
GOLANGCI_VERSION := v2.15.0
# Outside the checkout, so that a machine builds it once.
GOLANGCI := $(shell go env GOPATH)/bin/golangci-lint-$(GOLANGCI_VERSION)/golangci-lint
APIDIFF_VERSION := v0.0.0-20261211212107-2c960c75c82f
APIDIFF := $(shell go env GOPATH)/bin/apidiff-$(APIDIFF_VERSION)/apidiff
FUZZ ?= .
FUZZTIME ?= 2m
SEEDS ?= 100000
CHANGES := ./internal/lab/sim/changes

.PHONY: build test arm64 race python lint apidiff vet-benchmarks check-benchmarks bench profile fuzz soak soak-changes mutants chaos changes change-cost endurance restore-test compare paper \
	vulncheck release compose-test helm-test hosts-test install-test clean help

build: ## bin/mib
	go build -o bin/mib ./cmd/mib

test: ## all tests
	go test ./...

# The skipped test starts itself again, which an emulated program cannot.
arm64: ## test the arm64 hash kernel on another processor (needs qemu-user)
	GOARCH=arm64 go vet ./internal/lanehash
	GOARCH=arm64 go test -exec qemu-aarch64 -skip TestAblation ./internal/lanehash

race: ## the tests under the race detector, with released buffers poisoned
	go test -race -tags mibpoison -timeout 20m ./...

python: ## lint, type-check, build and test the Python client
	clients/python/check $(ARGS)

lint: $(GOLANGCI) ## gofmt, go vet and golangci-lint
	@unformatted=$$(gofmt -l .); test -z "$$unformatted" || { echo "run gofmt on: $$unformatted"; exit 1; }
	go vet ./...
	$(GOLANGCI) run ./...

vet-benchmarks: ## compile and vet the two benchmark modules
	set -e; for module in peers paper; do go vet -C benchmarks/$$module ./...; done

check-benchmarks: $(GOLANGCI) ## lint and test the two benchmark modules, whose dependencies are large
	set -e; for module in peers paper; do (cd benchmarks/$$module; go vet ./...; $(GOLANGCI) run ./...; go test ./...); done

$(GOLANGCI):
	GOBIN=$(dir $@) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_VERSION)

apidiff: $(APIDIFF) ## fail if the released Go API is broken
	.ci/apidiff $(APIDIFF)

$(APIDIFF):
	GOBIN=$(dir $@) go install golang.org/x/exp/cmd/apidiff@$(APIDIFF_VERSION)

bench: ## the benchmarks of every stage, and the floor
	go test -run '^$$' -bench . -benchmem -timeout 30m $(ARGS) ./benchmarks/...

profile: build ## profile a loaded cluster into profiles/
	bin/mib bench --profile-dir profiles $(ARGS)
	go tool pprof -tags bin/mib profiles/cpu-*.pprof
	go tool pprof -top -nodecount 25 bin/mib profiles/cpu-*.pprof

fuzz: ## every fuzz target for FUZZTIME, or those whose file or name matches FUZZ
	.ci/fuzz $(FUZZTIME) '$(value FUZZ)'

soak: build ## SEEDS simulated schedules
	bin/mib sim --seeds $(SEEDS) $(ARGS)

# The last hundredth of the seeds runs on real signatures and dealings.
soak-changes: ## SEEDS simulated foundings and changes of members
	go test -overlay $(CHANGES)/testdata/standin/overlay.json -timeout 0 -v -run Random $(CHANGES) -seeds $$(($(SEEDS) - $(SEEDS) / 100)) $(ARGS)
	go test -timeout 0 -v -run Random $(CHANGES) -seed $$(($(SEEDS) - $(SEEDS) / 100 + 1)) -seeds $$(($(SEEDS) / 100)) $(ARGS)

mutants: ## plant bugs and see the simulator catch each
	go run ./internal/lab/mutants $(ARGS)

chaos: build ## kill, stop and partition real replicas (needs root, iproute2 and nftables)
	go run ./internal/lab/chaos/cmd/chaos --mib bin/mib $(ARGS)

changes: ## grow, move and shrink a cluster under load, with the time and the pause of each change
	go test ./internal/lab/e2e -count 1 -v -run TestAClusterGrowsMovesShrinks -long-changes

change-cost: ## throughput and latency after a change of members, over those before; ARGS="-cost-rounds 30" for longer
	go test ./internal/lab/e2e -count 1 -timeout 0 -v -run TestTheCostOfHavingChanged -cost-rounds 6 $(ARGS)

endurance: build ## memory under attack, catch-up and restart times
	go run ./internal/lab/chaos/cmd/endurance --mib bin/mib $(ARGS)

restore-test: ## the time and memory of restoring a 1 GiB application state
	go test -count 1 -timeout 20m -v -run '^TestLargeRestore$$' ./examples/kv -state-mb 1024 $(ARGS)

compare: build ## MiB beside CometBFT, SmartBFT and the floor; ARGS="--rows headline" for some rows
	go run -C benchmarks/peers ./compare --mib $(CURDIR)/bin/mib $(ARGS)

paper: build ## the paper's evaluation; ARGS=--quick for a short one
	go run -C benchmarks/paper . --mib $(CURDIR)/bin/mib $(ARGS)

vulncheck: ## govulncheck
	deploy/vulncheck.sh $(ARGS)

release: ## static archives and checksums in dist/
	deploy/release.sh

compose-test: ## run the Compose cluster (needs Docker)
	deploy/test/compose.sh

helm-test: ## lint and render the Helm chart; as root with Docker, run its pods too
	go test -C deploy/test/helm -count 1 -timeout 20m $(ARGS) .

hosts-test: ## deploy to test hosts over ssh (needs root)
	deploy/test/hosts.sh

install-test: ## use the archives, go install and the SDK from outside the checkout
	deploy/test/install.sh

clean:
	rm -rf bin dist profiles

help:
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "%-17s %s\n", $$1, $$2 }' Makefile
