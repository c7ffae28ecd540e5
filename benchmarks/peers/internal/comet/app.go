package comet

import (
	"bytes"
	"context"
	"encoding/hex"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/mempool"

	"github.com/mibft/mib/benchmarks/peers/internal/acks"
	"github.com/mibft/mib/internal/lab/load"
)

// validator wraps a node's application to see its commits, and is the
// load.Target that feeds its mempool.
type validator struct {
	abci.Application
	keyValue bool
	mempool  mempool.Mempool
	acks     acks.Table
	block    *abci.RequestFinalizeBlock
}

func (v *validator) FinalizeBlock(ctx context.Context, block *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	v.block = block
	return v.Application.FinalizeBlock(ctx, block)
}

func (v *validator) Commit(ctx context.Context, request *abci.RequestCommit) (*abci.ResponseCommit, error) {
	response, err := v.Application.Commit(ctx, request)
	if err == nil {
		v.acks.Commit(uint64(v.block.Height), v.block.Txs)
	}
	return response, err
}

func (v *validator) Submit(ctx context.Context, batch []byte, positions []load.Position) error {
	txs := acks.Split(bytes.Clone(batch)) // the mempool keeps what it is given
	for i := 0; v.keyValue && i < len(txs); i++ {
		makeKeyValue(txs[i])
	}
	return v.acks.Await(ctx, txs, positions, func(tx []byte) error {
		return v.mempool.CheckTx(tx, nil, mempool.TxInfo{})
	})
}

// makeKeyValue rewrites a transaction in place as the "key=value" that the
// key-value application wants, with its distinct first bytes as the key.
func makeKeyValue(tx []byte) {
	for i, b := range tx[load.MinTxSize:] {
		if b == '=' || b == ':' {
			tx[load.MinTxSize+i] = '_'
		}
	}
	key := [load.MinTxSize]byte(tx)
	tx[hex.Encode(tx, key[:])] = '='
}
