package core

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/mibft/mib/crypto/keys"
	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/internal/core/threshold"
	"github.com/mibft/mib/ledger/block"
	"github.com/mibft/mib/wire"
)

// shelf is a Disk that only serves blocks, from height 1.
type shelf struct {
	Disk
	blocks []block.Block
}

func (s shelf) Header(height uint64) (block.Header, block.Certificate, error) {
	return s.blocks[height-1].Header, s.blocks[height-1].Certificate, nil
}

func (s shelf) Body(height uint64) (*wire.Buffer, error) {
	return wire.CopyBuffer(s.blocks[height-1].Body...), nil
}

// certifiedShelf returns a block for each list of transactions, and a core that can verify them.
func certifiedShelf(t testing.TB, contents ...[]string) (s shelf, c *Core) {
	params, random := Params{N: 4, F: 1}, rand.NewChaCha8([32]byte{})
	public, secrets, err := keys.Deal(params.N, params.F, random)
	if err != nil {
		t.Fatal(err)
	}
	var suite threshold.Suite
	for i, txs := range contents {
		var body []byte
		for _, tx := range txs {
			body = block.AppendTx(body, []byte(tx))
		}
		b := block.Block{Body: [][]byte{body}, IDs: block.AppendIDs(nil, body)}
		b.Header = block.Header{Height: uint64(i + 1), Count: uint32(len(txs)), TxRoot: merkle.Root(b.IDs)}
		for signer := range params.F + 1 {
			suite = threshold.New(params.Cluster, public, secrets[signer], random)
			signature := suite.Sign(block.SigningMessage(params.Cluster, b.Header.Height, b.Header.Hash()))
			b.Certificate = append(b.Certificate, block.Signature{Replica: signer, Bytes: signature})
		}
		s.blocks = append(s.blocks, b)
	}
	return s, &Core{cfg: Config{Params: params, Suite: suite}}
}

// Whatever a peer replies to a fetch, only the true blocks come out, in order.
func FuzzFetchedBlocks(f *testing.F) {
	s, c := certifiedShelf(f, []string{"a", "bc"}, nil, []string{"def"})
	end := uint64(len(s.blocks) + 1)
	replyFrom := func(first uint64) []byte {
		reply, err := encodeBlocks(s, first, end)
		if err != nil {
			f.Fatal(err)
		}
		return reply.B
	}
	whole := replyFrom(1)
	f.Add(whole)
	f.Add(replyFrom(2))
	f.Add(whole[:len(whole)-1])
	f.Add(bytes.Replace(whole, []byte("def"), []byte("deg"), 1))
	f.Fuzz(func(t *testing.T, reply []byte) {
		blocks, err := c.verifyBlocks(reply, 1, end)
		if bytes.HasPrefix(reply, whole) && (err != nil || len(blocks) != len(s.blocks)) {
			t.Fatalf("a true reply gave %d blocks and %v", len(blocks), err)
		}
		for i, got := range blocks {
			if want := s.blocks[i]; got.Header != want.Header || !slices.Equal(got.IDs, want.IDs) || !slices.EqualFunc(got.Body, want.Body, bytes.Equal) {
				t.Fatalf("block %d came out as %+v", i+1, got.Block)
			}
		}
	})
}
