package api

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"sync"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/ledger"
	"github.com/mibft/mib/ledger/block"
)

const (
	cachedTrees = 8
	// treeBytesPerTx is the ID, the leaf and a share of the inner nodes.
	treeBytesPerTx = 3 * 32
)

func (s *service) getReceipt(w http.ResponseWriter, r *http.Request) error {
	q := parseQuery(r)
	index, wait, known := q.pathNumber("index"), q.flag("wait", false), q.number("generation", 0)
	if q.err != nil {
		return q.err
	}
	if head, ok := s.reached(r.Context(), wait, func(head block.Header) bool { return index < head.End() }); !ok {
		return refuse(http.StatusNotFound, "no index %d yet: this replica's log has %d transactions", index, head.End()).withCode(types.CodeNotYet)
	}
	header, err := s.ledger.HeaderOf(index)
	if err != nil {
		return err
	}
	_, certificate, err := s.certified(r.Context(), header.Height)
	if err != nil {
		return err
	}
	tree, err := s.treeOf(r.Context(), &header)
	if err != nil {
		return err
	}
	offset := int(index - header.FirstIndex)
	successions, version := types.Successions(s.members().Chain, header.Height, known)
	s.writeJSON(w, http.StatusOK, types.Receipt{
		Version:     version,
		Successions: successions,
		Cluster:     s.Replica.Cluster.ID,
		ID:          tree.ids[offset],
		Index:       index,
		Height:      header.Height,
		Header:      types.FromHeader(&header),
		Certificate: types.FromCertificate(certificate),
		Proof:       tree.AppendProof(nil, offset),
	})
	return nil
}

// A blockTree is the Merkle tree of one block. It never changes.
type blockTree struct {
	*merkle.Tree
	height uint64
	ids    []block.ID
}

func (s *service) treeOf(ctx context.Context, header *block.Header) (*blockTree, error) {
	if tree := s.trees.find(header.Height); tree != nil {
		return tree, nil
	}
	held, err := s.reads.take(ctx, int64(header.Count)*treeBytesPerTx, s.limits.briefWait)
	if err != nil {
		return nil, err
	}
	defer held.release()
	// The clients of one block all ask at once: let the first build for the rest.
	s.trees.building.Lock()
	defer s.trees.building.Unlock()
	if tree := s.trees.find(header.Height); tree != nil {
		return tree, nil
	}
	ids, err := s.ledger.IDs(header.Height)
	if err != nil {
		return nil, err
	}
	tree := &blockTree{Tree: merkle.Build(ids), height: header.Height, ids: ids}
	if len(ids) != int(header.Count) || tree.Root() != header.TxRoot {
		return nil, fmt.Errorf("%w: the IDs of block %d do not match its header", ledger.ErrCorrupt, header.Height)
	}
	s.trees.add(tree, s.limits.readBytes/4)
	return tree, nil
}

// treeCache keeps the trees built last.
type treeCache struct {
	building sync.Mutex
	mu       sync.Mutex
	trees    []*blockTree // oldest first
	bytes    int64
}

func (c *treeCache) find(height uint64) *blockTree {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, tree := range c.trees {
		if tree.height == height {
			return tree
		}
	}
	return nil
}

// add keeps a tree, even one beyond maxBytes, in place of older ones.
func (c *treeCache) add(tree *blockTree, maxBytes int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.trees = append(c.trees, tree)
	c.bytes += int64(len(tree.ids)) * treeBytesPerTx
	for len(c.trees) > cachedTrees || len(c.trees) > 1 && c.bytes > maxBytes {
		c.bytes -= int64(len(c.trees[0].ids)) * treeBytesPerTx
		c.trees = slices.Delete(c.trees, 0, 1)
	}
}
