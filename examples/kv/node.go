package main

import (
	"context"
	"crypto/ed25519"
	"errors"
	"log/slog"
	"path/filepath"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/mibft/mib"
)

// A replica is what a node needs of a *mib.Replica.
type replica interface {
	Submit(ctx context.Context, tx []byte) (mib.Position, error)
	WaitApplied(ctx context.Context, index uint64) error
	Close() error
}

// A Node is a replica with its copy of the store.
type Node struct {
	replica replica
	store   *Store
}

// StartNode runs the replica in dir, and keeps the store in dir/kv.
func StartNode(dir string, rejoin bool, logger *slog.Logger) (*Node, error) {
	store, err := OpenStore(filepath.Join(dir, "kv"), vfs.Default)
	if err != nil {
		return nil, err
	}
	replica, err := mib.Start(dir, mib.Options{Application: store, Rejoin: rejoin, Logger: logger})
	if err != nil {
		return nil, errors.Join(err, store.db.Close())
	}
	return &Node{replica, store}, nil
}

// Close stops the replica first, so that nothing applies to a closed store.
func (n *Node) Close() error { return errors.Join(n.replica.Close(), n.store.db.Close()) }

// order returns a transaction's index once this node has applied it.
func (n *Node) order(ctx context.Context, tx []byte) (uint64, error) {
	position, err := n.replica.Submit(ctx, tx)
	if err != nil {
		return 0, err
	}
	return position.Index, n.replica.WaitApplied(ctx, position.Index)
}

// Get is linearizable: a new barrier lands after every write that has finished
// anywhere, so a node that has applied the barrier has applied those too.
func (n *Node) Get(ctx context.Context, owner ed25519.PublicKey, key string) (Value, error) {
	if _, err := n.order(ctx, barrier()); err != nil {
		return Value{}, err
	}
	return n.store.local(owner, key)
}

// Write commits a transaction from signWrite, and reports whether the key was
// still at its version. After an error, the same transaction can go to any node.
func (n *Node) Write(ctx context.Context, tx []byte) (bool, error) {
	index, err := n.order(ctx, tx)
	if err != nil {
		return false, err
	}
	return n.store.tookEffect(index)
}

// Put sets a key whatever it holds, and returns its new version.
func (n *Node) Put(ctx context.Context, owner ed25519.PrivateKey, key, value string) (uint64, error) {
	for {
		current, err := n.Get(ctx, publicKey(owner), key)
		if err != nil {
			return 0, err
		}
		tx, err := signWrite(owner, key, value, current.Version)
		if err != nil {
			return 0, err
		}
		if written, err := n.Write(ctx, tx); written || err != nil {
			return current.Version + 1, err
		}
	}
}
