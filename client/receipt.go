package client

import (
	"context"
	"fmt"

	"github.com/mibft/mib/crypto/merkle"
	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/config/text"
	"github.com/mibft/mib/ledger/block"
)

// MaxReceiptSize bounds a receipt's JSON. One with 256 signatures takes 42 KB.
const MaxReceiptSize = 256 << 10

// Hash is a BLAKE3-256 hash, written as 64 hex digits.
type Hash [32]byte

// TxID returns a transaction's ID.
func TxID(tx []byte) Hash { return block.TxID(tx) }

func (h Hash) String() string { return types.Hash(h).String() }

// MarshalText implements encoding.TextMarshaler.
func (h Hash) MarshalText() ([]byte, error) { return types.Hash(h).MarshalText() }

// UnmarshalText implements encoding.TextUnmarshaler.
func (h *Hash) UnmarshalText(text []byte) error { return (*types.Hash)(h).UnmarshalText(text) }

// Hex is bytes, written as hex digits.
type Hex []byte

// MarshalText implements encoding.TextMarshaler.
func (h Hex) MarshalText() ([]byte, error) { return types.Hex(h).MarshalText() }

// UnmarshalText implements encoding.TextUnmarshaler.
func (h *Hex) UnmarshalText(text []byte) error { return (*types.Hex)(h).UnmarshalText(text) }

// Receipt proves that the transaction with an ID is at an index of a cluster's
// log. Its JSON is that of GET /v1/receipt/{index}. Receipts of one block may
// share their slices, so copy one before changing it.
type Receipt struct {
	Version     int         `json:"version"`
	Cluster     Hash        `json:"cluster"`
	ID          Hash        `json:"id"`
	Index       uint64      `json:"index"`
	Height      uint64      `json:"height"`
	Header      Header      `json:"header"`
	Certificate []Signature `json:"certificate"`
	// Proof leads from ID, at Index-Header.FirstIndex, to Header.TxRoot.
	Proof Hex `json:"proof"`
	// Successions lead from the first cluster.toml to the members who signed,
	// if those are of a later generation. Version is then 2.
	Successions []Hex `json:"successions,omitempty"`

	// Repeat is set by a submission whose transaction was in the log before it.
	// It is one replica's word, and no part of the JSON.
	Repeat bool `json:"-"`
}

// ParseReceipt decodes a receipt's JSON. It does not verify it. Unlike
// json.Unmarshal, it refuses text that another parser could read differently.
func ParseReceipt(data []byte) (Receipt, error) {
	if len(data) > MaxReceiptSize {
		return Receipt{}, fmt.Errorf("not a receipt: it is larger than %d bytes", MaxReceiptSize)
	}
	data, err := text.Decode(data)
	if err != nil {
		return Receipt{}, fmt.Errorf("not a receipt: %w", err)
	}
	// The version is read alone first, since a newer receipt may have another shape.
	var head struct {
		Version int `json:"version"`
	}
	var r Receipt
	if err = types.Decode(data, &head); err == nil {
		if err := checkVersion(head.Version); err != nil {
			return Receipt{}, err
		}
		err = types.DecodeWhole(data, &r)
	}
	if err != nil {
		return Receipt{}, fmt.Errorf("not a receipt: %w: save the JSON that mib submit --json or mib receipt --json prints", err)
	}
	return r, nil
}

func checkVersion(version int) error {
	switch {
	case version > types.LaterReceiptVersion:
		return fmt.Errorf("%w: receipt version %d is newer than this program's %d: upgrade it", ErrInvalid, version, types.LaterReceiptVersion)
	case version < 1:
		return fmt.Errorf("%w: it has no version, so it is not a receipt", ErrInvalid)
	}
	return nil
}

// Verify checks the certificate and the inclusion proof, without the network.
// It shows that r.ID is at r.Index; VerifyTx also shows whose ID that is.
func (r *Receipt) Verify(cluster *Cluster) error {
	if err := cluster.check(); err != nil {
		return err
	}
	if err := checkVersion(r.Version); err != nil {
		return err
	}
	if r.Cluster != cluster.ID() {
		return fmt.Errorf("%w: the receipt is of %w", ErrInvalid, ErrWrongCluster)
	}
	chain, err := r.chain(cluster)
	if err != nil {
		return err
	}
	if err := verifyHeader(chain, r.Height, &r.Header, r.Certificate); err != nil {
		return err
	}
	if !r.Header.holds(r.Index) {
		return fmt.Errorf("%w: index %d is outside block %d", ErrInvalid, r.Index, r.Height)
	}
	if !merkle.Verify(r.Header.TxRoot, r.ID, int(r.Index-r.Header.FirstIndex), int(r.Header.Count), r.Proof) {
		return fmt.Errorf("%w: the proof does not put this ID at index %d", ErrInvalid, r.Index)
	}
	return nil
}

// VerifyTx is Verify, and checks that the receipt is for tx.
func (r *Receipt) VerifyTx(cluster *Cluster, tx []byte) error {
	if err := r.checkID(TxID(tx)); err != nil {
		return err
	}
	return r.Verify(cluster)
}

func (r *Receipt) checkID(id Hash) error {
	if r.ID != id {
		return fmt.Errorf("%w: the receipt is for another transaction", ErrInvalid)
	}
	return nil
}

// Receipt fetches and verifies the receipt of the transaction at an index.
func (c *Client) Receipt(ctx context.Context, index uint64) (Receipt, error) {
	var receipt Receipt
	op := c.begin(ctx, reading)
	defer op.finish()
	err := op.failOver(func(s session) (err error) {
		receipt, err = s.receipt(index)
		return err
	})
	if err != nil {
		return Receipt{}, fmt.Errorf("index %d: %w", index, err)
	}
	return receipt, nil
}

func (s session) receipt(index uint64) (Receipt, error) {
	var r Receipt
	path := fmt.Sprintf("/v1/receipt/%d", index)
	if known := s.client.Cluster().Generation(); known > 0 {
		path += fmt.Sprintf("?generation=%d", known)
	}
	if err := s.getJSON(path, &r); err != nil {
		return r, err
	}
	if r.Index != index {
		return r, fmt.Errorf("%w: got the receipt of index %d, not %d", ErrInvalid, r.Index, index)
	}
	cluster := s.client.Cluster()
	r.Successions = nil // the client's own chain decides
	if err := r.Verify(cluster); err != nil {
		return r, err
	}
	r.Successions, _ = cluster.successions(r.Height)
	s.client.head.raise(&r.Header)
	return r, nil
}
