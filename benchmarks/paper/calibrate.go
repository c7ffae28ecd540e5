package main

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mibft/mib/internal/lab/sim"
	"github.com/mibft/mib/internal/lanehash"
	"github.com/mibft/mib/protocol"
	"github.com/mibft/mib/wire"
)

const calibrationEstimate = 25 * time.Second

// calibration holds the median of each probe, by the probe's key.
type calibration map[string]float64

// probe names one figure of one benchmark in package benchmarks.
type probe struct{ benchmark, unit string }

var (
	bestLanes = slices.Max(lanehash.Paths()).String()

	probes = map[string]probe{
		"bulk byte":    {"TransportMesh/1x100000B", "cpu-ns/B"},
		"small byte":   {"TransportMesh/1x100B", "cpu-ns/B"},
		"decode":       {"Codec/" + wire.KindVote.String() + "/decode", "ns/op"},
		"agreement":    {"Agreement/unanimous/beat/n=16", "ns/op"},
		"messages":     {"Agreement/unanimous/beat/n=16", "msgs/op"},
		"small leaf":   {"MerkleLeaf/bytes=100/path=" + bestLanes, "ns/op"},
		"large leaf":   {"MerkleLeaf/bytes=50000/path=" + bestLanes, "ns/op"},
		"path":         {"MerkleVerify/leaves=30000", "ns/op"},
		"block tree":   {"MerkleRoot/leaves=30000", "ns/tx"},
		"mempool":      {"Mempool", "ns/tx"},
		"encode":       {"ErasureEncode/beat/n=16", "ns/op"},
		"id":           {"TxIDs/bytes=250-250/path=" + bestLanes, "ns/tx"},
		"ingest":       {"Ingest/binary", "ns/tx"},
		"sync wait":    {"LedgerJournalVotes", "ns/op"},
		"store":        {"LedgerCommit/txs=20000", "cpu-ns/tx"},
		"journal":      {"LedgerEpoch/txs=20000", "cpu-ns/tx"},
		"encrypt":      {"CryptoEncrypt/bytes=254", "ns/op"},
		"encrypt 1MiB": {"CryptoEncrypt/bytes=1048576", "ns/op"},
		"open 6":       {"CryptoOpen/n=6/batch=on/msm=on", "ns/op"},
		"open 31":      {"CryptoOpen/n=31/batch=on/msm=on", "ns/op"},
		"check 6":      {"CryptoVerify/n=6/batch=on/msm=on", "ns/op"},
		"check 31":     {"CryptoVerify/n=31/batch=on/msm=on", "ns/op"},
		"combine 6":    {"CryptoDecrypt/n=6/batch=on/msm=on", "ns/op"},
		"combine 31":   {"CryptoDecrypt/n=31/batch=on/msm=on", "ns/op"},
		"coin 6":       {"CryptoCoin/n=6", "ns/op"},
		"coin 31":      {"CryptoCoin/n=31", "ns/op"},
		"sign":         {"CryptoSignature/sign/suite", "ns/op"},
		"verify":       {"CryptoSignature/verify/suite", "ns/op"},
	}
)

// calibrate runs the benchmarks on one core, so that their time is CPU time. A
// repeat that fails gives no figure, and matters only if all of them do.
func calibrate(ctx context.Context) (calibration, error) {
	var brief []string
	for key, p := range probes {
		if key != "mempool" {
			brief = append(brief, p.pattern())
		}
	}
	slices.Sort(brief)
	output, briefErr := runBenchmarks(ctx, strings.Join(slices.Compact(brief), "|"), "3", "100ms")
	// The mempool's is steady only once it has gone round the duplicate window.
	long, longErr := runBenchmarks(ctx, probes["mempool"].pattern(), "1", "4000x")
	c, err := parseCalibration(output + long)
	if failure := cmp.Or(briefErr, longErr); err != nil && failure != nil {
		return nil, fmt.Errorf("the micro-benchmarks failed (%w); this program must run in benchmarks/paper:\n%s", failure, output+long)
	}
	return c, err
}

func (p probe) pattern() string {
	return "^Benchmark" + strings.ReplaceAll(regexp.QuoteMeta(p.benchmark), "/", "$/^") + "$"
}

func runBenchmarks(ctx context.Context, pattern, count, length string) (string, error) {
	test := exec.CommandContext(ctx, "go", "test", "-C", "..", "-vet=off", "-run", "^$", "-cpu", "1",
		"-bench", pattern, "-count", count, "-benchtime", length, ".")
	test.WaitDelay = time.Second
	output, err := test.CombinedOutput()
	return string(output), err
}

func parseCalibration(output string) (calibration, error) {
	samples := map[probe][]float64{}
	for line := range strings.Lines(output) {
		fields := strings.Fields(line) // name, iterations, then values with their units
		for i := 2; i+1 < len(fields); i += 2 {
			if value, err := strconv.ParseFloat(fields[i], 64); err == nil && value > 0 && !math.IsInf(value, 0) {
				p := probe{strings.TrimPrefix(fields[0], "Benchmark"), fields[i+1]}
				samples[p] = append(samples[p], value)
			}
		}
	}
	c := calibration{}
	for key, p := range probes {
		if len(samples[p]) == 0 {
			return nil, fmt.Errorf("no %s came from Benchmark%s: if it was renamed, rename it in calibrate.go", p.unit, p.benchmark)
		}
		c[key] = median(samples[p])
	}
	return c, nil
}

// fit is the line through two points, kept from going below zero by noise.
func fit(x1, y1, x2, y2 float64) (fixed, each float64) {
	each = max(0, (y2-y1)/(x2-x1))
	return max(0, y1-each*x1), each
}

// costs prices the work of a cluster. The divisors are the sizes that the
// benchmarks work on. What they cannot show is left to the fitted overheads.
func (c calibration) costs(q protocol.Quorum) sim.Costs {
	const (
		proposalBytes, beatExpansion, beatParity = 5000 * (4 + txBytes), 16.0 / 6, 10
		pathLevels, journalBytesPerTx            = 15, 0.4 * txBytes
	)
	hashByte := c["large leaf"] / 50_000
	parityByte := max(0, c["encode"]/proposalBytes-hashByte*beatExpansion) / beatParity
	costs := sim.Costs{
		NetworkByte:  c["bulk byte"] / 2, // the benchmarks count both ends
		NetworkFrame: c["small byte"] * 100 / 2,
		Message:      c["decode"] + c["agreement"]/c["messages"],
		Shard:        c["small leaf"] + c["path"]/pathLevels*math.Ceil(math.Log2(float64(q.M))),
		ShardByte:    hashByte,
		CommitTx:     c["mempool"] + c["block tree"],
		CodedByte:    hashByte*float64(q.M)/float64(q.Decode()) + parityByte*float64(q.M-q.Decode()),
		HashedByte:   c["id"] / (4 + txBytes),
		IngestTx:     c["ingest"],
		JournalByte:  max(0, c["journal"]-c["store"]) / journalBytesPerTx,
		StoreTx:      c["store"],
		Sign:         c["sign"],
		Verify:       c["verify"],
	}
	costs.Encrypt, costs.CipherByte = fit(254, c["encrypt"], 1<<20, c["encrypt 1MiB"])
	costs.Open, costs.OpenCapsule = fit(6, c["open 6"], 31, c["open 31"])
	// The weights of the shares grow with n. Beyond the largest benchmark the price stays.
	fixed, growth := fit(6, c["combine 6"]/(6*2), 31, c["combine 31"]/(31*7))
	costs.CombineShare = fixed + growth*float64(min(q.N, 31))
	// The benchmarks hear f senders: 1 at n=6, and 6 at n=31.
	costs.CheckShares, costs.CheckShare = fit(6, c["check 6"], 31, c["check 31"]/6)
	costs.CoinShare, costs.CoinCheck = fit(1, c["coin 6"], 6, c["coin 31"]) // these include combining
	return costs
}

// syncWait is how long this machine's disk takes over a small synced write.
func (c calibration) syncWait() time.Duration { return time.Duration(c["sync wait"]) }
