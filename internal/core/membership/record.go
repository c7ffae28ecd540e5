package membership

import (
	"crypto/ed25519"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/dealing"
)

// Prefix starts every control record, and is followed by the cluster ID.
const Prefix = "\x00mib/2 control\x00"

const (
	kindAt    = len(Prefix) + 32
	signerAt  = kindAt + 1
	numberAt  = signerAt + len(charter.Key{})
	payloadAt = numberAt + 8
)

// Kind says what a record does.
type Kind uint8

// The kinds. Their numbers are part of the log's format.
const (
	KindPropose Kind = iota + 1
	KindApprove
	KindWithdraw
	KindDeal
	KindComplain
	KindReady
)

// shapes has each kind's name and the limits of its payload.
var shapes = [...]struct {
	name        string
	least, most int
}{
	KindPropose:  {"PROPOSE", 32 + 1, 1 << 20},
	KindApprove:  {"APPROVE", 0, 0},
	KindWithdraw: {"WITHDRAW", 0, 0},
	KindDeal:     {"DEAL", 1, 1 << 15},
	KindComplain: {"COMPLAIN", 1 + dealing.ComplaintSize, 1 + dealing.ComplaintSize},
	KindReady:    {"READY", 32, 32},
}

func (k Kind) known() bool { return k >= KindPropose && k <= KindReady }

func (k Kind) String() string {
	if !k.known() {
		return fmt.Sprintf("kind %d", uint8(k))
	}
	return shapes[k].name
}

// ByOperator reports whether a present member signs this kind on its operator's
// command. The others are signed by the next members' replicas.
func (k Kind) ByOperator() bool { return k <= KindWithdraw }

// Record is a transaction in the form of a control record. It points into that.
type Record struct {
	Kind   Kind
	Signer charter.Key
	// Number is the change. In a PROPOSE it is the log's length as its signer saw it.
	Number uint64

	payload, tx []byte
}

// HasPrefix is the quick test that nearly every ordinary transaction fails.
func HasPrefix(tx []byte) bool { return len(tx) > len(Prefix) && string(tx[:len(Prefix)]) == Prefix }

// Parse checks the form of a transaction, and neither its signature nor its signer.
func Parse(cluster [32]byte, tx []byte) (Record, bool) {
	if !HasPrefix(tx) || len(tx) < payloadAt+ed25519.SignatureSize || [32]byte(tx[len(Prefix):]) != cluster {
		return Record{}, false
	}
	r := Record{
		Kind: Kind(tx[kindAt]), Signer: charter.Key(tx[signerAt:]), Number: binary.BigEndian.Uint64(tx[numberAt:]),
		payload: tx[payloadAt : len(tx)-ed25519.SignatureSize], tx: tx,
	}
	return r, r.Kind.known() && len(r.payload) >= shapes[r.Kind].least && len(r.payload) <= shapes[r.Kind].most
}

// Signed reports whether Signer has signed the whole record.
func (r *Record) Signed() bool {
	at := len(r.tx) - ed25519.SignatureSize
	return r.Signer.Signed(r.tx[:at], r.tx[at:])
}

func sign(cluster [32]byte, identity ed25519.PrivateKey, kind Kind, number uint64, payload ...[]byte) []byte {
	key := charter.KeyOf(identity)
	tx := slices.Concat([]byte(Prefix), cluster[:], []byte{byte(kind)}, key[:], appendNumbers(nil, number), slices.Concat(payload...))
	return append(tx, charter.Sign(identity, tx)...)
}

// Propose returns the record that proposes a checked charter as the successor of
// the generation with this hash. Seen is the log's present length.
func Propose(cluster [32]byte, identity ed25519.PrivateKey, generation [32]byte, seen uint64, next *charter.Charter) []byte {
	return sign(cluster, identity, KindPropose, seen, generation[:], next.Append(nil))
}

// Approve returns the record that approves a change.
func Approve(cluster [32]byte, identity ed25519.PrivateKey, change uint64) []byte {
	return sign(cluster, identity, KindApprove, change)
}

// Withdraw returns the record that takes back an approval for good.
func Withdraw(cluster [32]byte, identity ed25519.PrivateKey, change uint64) []byte {
	return sign(cluster, identity, KindWithdraw, change)
}
