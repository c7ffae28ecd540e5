// Package client is the Go SDK of MiB.
//
// A Client trusts only the keys in cluster.toml. Every receipt and log entry
// that it returns lies under a block header that f+1 replicas signed, so at
// least one correct replica holds it durably. A replica that fails, stalls or
// lies costs time and nothing else: the client goes on with another.
//
// Every method retries until it succeeds, f+1 replicas refuse it for the same
// reason, its context ends, or Options.Timeout passes. No retry commits a
// transaction twice. A Client is safe for concurrent use.
package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/config"
)

// Causes of failure, to be tested with errors.Is.
var (
	// ErrRejected is for a transaction that is empty, too large, or refused by
	// the application that the replicas embed.
	ErrRejected = errors.New("transaction rejected")
	// ErrUnauthorized is for a missing or wrong token.
	// A read-only token gets it for a submission.
	ErrUnauthorized = errors.New("the token is missing or wrong: put client.token beside cluster.toml, or set MIB_TOKEN")
	// ErrTooOld is for a retry that outlived the duplicate window. The
	// transaction may be in the log from an earlier try.
	ErrTooOld = errors.New("the retry outlived the duplicate window, so the outcome is unknown: search the log before submitting again")
	// ErrNotFound is for an index beyond the end of the log, or an unknown ID.
	ErrNotFound = errors.New("not in the log yet")
	// ErrPruned is for an index that the replicas no longer retain.
	ErrPruned = errors.New("below the retained range: start at a replica's first_index, or read a backup")
	// ErrWrongCluster is for a replica or a receipt of another cluster.
	ErrWrongCluster = errors.New("another cluster than the one in this cluster.toml")
	// ErrInvalid is for a receipt or an answer that does not verify.
	ErrInvalid = errors.New("verification failed")
	// ErrUnsupported is for a private or ordered submission to replicas that
	// cannot promise it. They were not sent the transactions.
	ErrUnsupported = errors.New("the replica is too old for this kind of submission: upgrade it")
	// ErrUnavailable is returned when Options.Timeout passes.
	ErrUnavailable = errors.New("no verified answer in time: check that the cluster is running")
	// ErrClosed is returned after Close.
	ErrClosed = errors.New("the client is closed")
)

const defaultStallTimeout = 5 * time.Second

// Options adjust a Client. The zero value is ready to use.
type Options struct {
	// Token is sent to the replicas as a bearer token. In a cluster from mib
	// genesis each member has its own: list them with spaces between, in any
	// order, and each goes to its member only.
	Token string
	// StallTimeout is how long one replica may take over one request before
	// another is asked; 5 s by default. It grows with the bytes to move, and
	// after each stall, so a slow cluster is still served.
	StallTimeout time.Duration
	// Timeout bounds the retries of one step, such as a batch or a block. With
	// 0, only the context does.
	Timeout time.Duration
	// Logger, if set, hears of each replica that fails (Info) or lies (Warn).
	Logger *slog.Logger
	// PrivateTo, if set, is the number of the only replica that is sent
	// transactions, and that replica lets no peer read them before their place
	// in the log is fixed. They wait for as long as it is down or voted out.
	// Reading still uses every replica.
	PrivateTo *int
}

// Client talks to all the replicas of one cluster.
type Client struct {
	options   Options
	view      atomic.Pointer[view]
	adopting  sync.Mutex // held to replace the view
	tokensFor tokenSource
	chosen    charter.Key // of Options.PrivateTo
	used      atomic.Bool
	head      head

	queue   chan *request
	life    context.Context
	end     context.CancelCauseFunc
	workers sync.WaitGroup
}

// Open returns a client for the cluster that a cluster.toml describes. Unless
// o.Token is set it uses $MIB_TOKEN, or else the client.token beside the file.
func Open(clusterFile string, o Options) (*Client, error) {
	cluster, err := LoadCluster(clusterFile)
	if err != nil {
		return nil, err
	}
	if o.Token != "" {
		return New(cluster, o)
	}
	return newClient(cluster, func(c *config.Cluster) ([]string, error) { return c.LoadTokens(clusterFile) }, o)
}

// New returns a client for a cluster. It connects on first use.
func New(cluster *Cluster, o Options) (*Client, error) {
	if err := cluster.check(); err != nil {
		return nil, err
	}
	return newClient(cluster, func(c *config.Cluster) ([]string, error) { return c.TokensByReplica("Options.Token", o.Token) }, o)
}

// A tokenSource says what to send to each member of a generation.
type tokenSource func(*config.Cluster) ([]string, error)

func newClient(cluster *Cluster, tokensFor tokenSource, o Options) (*Client, error) {
	tokens, err := tokensFor(cluster.config)
	if err != nil {
		return nil, err
	}
	var chosen charter.Key
	if o.StallTimeout < 0 || o.Timeout < 0 {
		return nil, errors.New("a timeout is negative: use 0 for the default")
	}
	if o.PrivateTo != nil {
		replica := *o.PrivateTo
		if replica < 0 || replica >= cluster.N() {
			return nil, fmt.Errorf("there is no replica %d to submit to in private: choose one from 0 to %d", replica, cluster.N()-1)
		}
		chosen = cluster.config.Chain().Latest().Keys[replica]
	}
	o.StallTimeout = min(cmp.Or(o.StallTimeout, defaultStallTimeout), time.Hour)
	o.Logger = cmp.Or(o.Logger, slog.New(slog.DiscardHandler))
	c := &Client{options: o, tokensFor: tokensFor, chosen: chosen, queue: make(chan *request)}
	c.view.Store(c.newView(cluster, tokens))
	c.life, c.end = context.WithCancelCause(context.Background())
	for range batchesInFlight {
		c.workers.Go(c.runBatches)
	}
	c.workers.Go(c.watchMembers)
	return c, nil
}

// Cluster returns the cluster that the client talks to, as of the newest
// generation of members that it has verified.
func (c *Client) Cluster() *Cluster { return c.view.Load().cluster }

// Close ends the calls in progress with ErrClosed and frees the connections.
func (c *Client) Close() {
	c.end(ErrClosed)
	c.workers.Wait()
	c.view.Load().closeIdle()
}
