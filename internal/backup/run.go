package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/mibft/mib/client"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/core/membership"
	"github.com/mibft/mib/internal/lineage"
)

// saveInterval bounds the work that a kill or a power cut undoes.
const saveInterval = time.Second

// Options describe a run of Run.
type Options struct {
	Dir     string
	Cluster *config.Cluster
	Client  *client.Client // of that cluster
	// Follow goes on with new blocks until the context ends, which is then no error.
	Follow bool
	// SkipPruned lets a new backup start at the oldest block that a replica retains.
	SkipPruned bool
	Progress   Progress
}

// Result is what a backup holds after a run, and how much of it is new.
type Result struct {
	Manifest
	AddedBlocks uint64 `json:"added_blocks"`
	AddedTxs    uint64 `json:"added_transactions"`
	// ClusterLength is less than Committed if the cluster has lost transactions.
	ClusterLength uint64 `json:"cluster_committed"`
}

// Run adds the certified blocks that a backup lacks. Whatever ends it, the result
// says what the backup holds.
func Run(ctx context.Context, o Options) (r Result, err error) {
	w, err := openWriter(o.Dir, o.Cluster)
	if err != nil {
		return r, err
	}
	before := w.saved
	c := copier{Options: o, writer: w, chain: o.Cluster.Chain()}
	stopSaving := c.saveEvery(ctx, saveInterval)
	if r.ClusterLength, err = o.Client.Length(ctx); err == nil {
		err = c.copy(ctx, before, r.ClusterLength)
	}
	if stopSaving(); err == nil {
		_, err = c.reach(ctx, w.nextHeight())
	}
	if ctx.Err() != nil && o.Follow {
		err = nil
	}
	after, saveErr := w.save()
	r.Manifest = after
	if after.Height > before.Height {
		r.AddedBlocks, r.AddedTxs = after.Height-max(before.Height, after.FirstHeight-1), after.Committed-max(before.Committed, after.FirstIndex)
		r.ClusterLength = max(r.ClusterLength, after.Committed)
	}
	return r, cmp.Or(saveErr, err, w.close())
}

// A copier is one run.
type copier struct {
	Options
	writer *writer

	mu    sync.Mutex
	chain membership.Chain // follows the client's
}

// saveEvery also fetches a generation that has yet to make a block.
func (c *copier) saveEvery(ctx context.Context, interval time.Duration) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var saving sync.WaitGroup
	saving.Go(func() {
		for tick := time.Tick(interval); ; {
			select {
			case <-ctx.Done():
				return
			case <-tick:
				// The next block meets a failure of either again, and reports it.
				_, _ = c.writer.save()
				_, _ = c.reach(ctx, c.writer.nextHeight())
			}
		}
	})
	return func() { cancel(); saving.Wait() }
}

// reach adds the generations up to that of a height, and returns its number.
func (c *copier) reach(ctx context.Context, height uint64) (generation uint64, err error) {
	c.mu.Lock()
	if known := c.Client.Cluster(); known.Generation() > c.chain.Latest().Number {
		c.chain, err = lineage.Join(c.chain, known.Generations())
	}
	g := c.chain.At(height)
	c.mu.Unlock()
	if err != nil {
		return 0, err
	}
	return g.Number, c.writer.addGenerations(g, func(number uint64) ([]byte, error) { return c.Client.FullGeneration(ctx, number) })
}

func (c *copier) copy(ctx context.Context, held Manifest, length uint64) error {
	o := &c.Options
	blocks := o.Client.Blocks
	if o.Follow {
		blocks = o.Client.FollowBlocks
	}
	for next := (position{held.Height + 1, held.Committed}); ; {
		start := next.index
		var failure error
		for b, err := range blocks(ctx, next.height) {
			if failure = err; err != nil {
				break
			}
			generation, err := c.reach(ctx, b.Header.Height)
			if err == nil {
				err = c.writer.add(b, generation)
			}
			if err != nil {
				return err
			}
			held.Height, next = b.Header.Height, position{b.Header.Height + 1, b.Header.End()}
			o.Progress(next.index-start, max(length, next.index)-start)
		}
		if !errors.Is(failure, client.ErrPruned) {
			return failure
		}
		oldest, found := o.oldestRetained(ctx, next)
		if !found || held.Height > 0 || !o.SkipPruned {
			return gapError(held.Height == 0, next, oldest, found)
		}
		next = oldest
	}
}

// A position is where a block starts.
type position struct{ height, index uint64 }

// oldestRetained finds the first block above a pruned one that a replica really serves.
func (o *Options) oldestRetained(ctx context.Context, pruned position) (oldest position, found bool) {
	var claims []uint64
	for _, status := range o.Client.Status(ctx) {
		if status.Err == nil && status.FirstIndex >= pruned.index {
			claims = append(claims, status.FirstIndex)
		}
	}
	slices.Sort(claims)
	// The newest block is never pruned, however fast the others go meanwhile.
	if length, err := o.Client.Length(ctx); err == nil && length > 0 {
		claims = append(claims, length-1)
	}
	for _, index := range slices.Compact(claims) {
		receipt, err := o.Client.Receipt(ctx, index)
		if err != nil || receipt.Height <= pruned.height {
			continue
		}
		for b, err := range o.Client.Blocks(ctx, receipt.Height) {
			if err == nil {
				return position{b.Header.Height, b.Header.FirstIndex}, true
			}
		}
	}
	return position{}, false
}

// ErrGap is wrapped by the error about blocks that were pruned before they were copied.
var ErrGap = errors.New("pruning has left a gap")

func gapError(empty bool, from, to position, bounded bool) error {
	gap := fmt.Sprintf("the blocks from %d on (log indexes from %d)", from.height, from.index)
	switch {
	case bounded && to.index > from.index:
		gap = fmt.Sprintf("blocks %d to %d (log indexes %d to %d)", from.height, to.height-1, from.index, to.index-1)
	case bounded:
		gap = fmt.Sprintf("the empty blocks %d to %d", from.height, to.height-1)
	}
	remedy := "keep this folder, start a new one with --skip-pruned, and back up more often or raise retain_mb"
	if empty {
		remedy = "add --skip-pruned to start after them"
	}
	return fmt.Errorf("%w: no replica within reach retains %s; %s", ErrGap, gap, remedy)
}
