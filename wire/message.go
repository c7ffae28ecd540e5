// Package wire defines what replicas say to each other and write to their
// journals, and the pooled buffers that carry it.
//
// Every message has the same header, so one decoder serves all kinds. Decoding
// copies nothing: a Message points into the bytes that it came from. A frame
// on a link is any number of messages, back to back.
package wire

import (
	"fmt"

	"github.com/mibft/mib/protocol"
)

// Kind says what a message is.
type Kind uint8

// The kinds. Their numbers are part of the wire and journal formats. Those
// from 32 on need a link of version 2.
const (
	KindInit          Kind = iota + 1 // the proposer's shard for the receiver: INIT, or AVID's SEND
	KindWitness                       // the sender's own shard: WITNESS, or AVID's ECHO
	KindWitnessRoot                   // the same to or from the proposer, without the shard
	KindReady                         // AVID's READY
	KindLearn                         // the sender's own shard of a delivered value, to a learner
	KindVote                          // the one-step vote
	KindBVal                          // Cobalt: a supported value
	KindAux                           // Cobalt: the first value with a quorum
	KindConf                          // Cobalt: the values seen in AUX, as a bit mask
	KindFinish                        // a decision
	KindCoinShare                     // a share of one round's coin
	KindDecryptShares                 // shares of all of an epoch's accepted ciphertexts
	KindSignature                     // a signature over the header at height Epoch
	KindStatus                        // see Status
	KindHandOver                      // see HandOver
	KindFetch                         // asks for Round blocks from height Epoch
	KindBlocks                        // answers the KindFetch from height Epoch
	KindProposal                      // journal only: the own ciphertext
)

// RootSize is the length of the Merkle root that starts Message.Proof.
const RootSize = 32

// Message is one protocol message. Fields that a kind does not use are zero.
type Message struct {
	Epoch    uint64
	Round    uint32
	Kind     Kind
	Proposer uint8 // which broadcast or agreement of the epoch
	Value    uint8
	Proof    []byte // a Merkle root, then the path of the shard in Body
	Body     []byte
}

// Outgoing is a message that a state machine wants sent.
type Outgoing struct {
	Message
	To protocol.Set // may include the sender, who has counted it already
	// Promise marks what the sender must never contradict or lose. It has to
	// be in the synced journal before it leaves.
	Promise bool
}

// shape is what the decoder allows for a kind.
type shape struct {
	name               string
	minValue, maxValue uint8
	proposer, round    bool
	minProof, maxProof int
	minBody, maxBody   int
}

const (
	maxProof = RootSize + 8*32 // the path in a tree of protocol.MaxReplicas
	// The frame's own limit, which depends on the cluster, is tighter.
	maxBody   = 1<<31 - 1
	maxShares = 16 << 10
)

// shapes has a place for every byte. A number without a name is no kind.
var shapes = [256]shape{
	KindInit:          {name: "INIT", proposer: true, minProof: RootSize, maxProof: maxProof, minBody: 1, maxBody: maxBody},
	KindWitness:       {name: "WITNESS", proposer: true, minProof: RootSize, maxProof: maxProof, minBody: 1, maxBody: maxBody},
	KindWitnessRoot:   {name: "WITNESS-ROOT", proposer: true, minProof: RootSize, maxProof: RootSize},
	KindReady:         {name: "READY", proposer: true, minProof: RootSize, maxProof: RootSize},
	KindLearn:         {name: "LEARN", proposer: true, minProof: RootSize, maxProof: maxProof, minBody: 1, maxBody: maxBody},
	KindVote:          {name: "VOTE", proposer: true, maxValue: 1},
	KindBVal:          {name: "BVAL", proposer: true, round: true, maxValue: 1},
	KindAux:           {name: "AUX", proposer: true, round: true, maxValue: 1},
	KindConf:          {name: "CONF", proposer: true, round: true, minValue: 1, maxValue: 3},
	KindFinish:        {name: "FINISH", proposer: true, maxValue: 1},
	KindCoinShare:     {name: "COIN", proposer: true, round: true, minBody: 1, maxBody: 256},
	KindDecryptShares: {name: "DECRYPT", minBody: 1, maxBody: maxShares},
	KindSignature:     {name: "SIGNATURE", minBody: 64, maxBody: 64},
	KindStatus:        {name: "STATUS", minBody: statusSize, maxBody: statusSize},
	KindHandOver:      {name: "HAND-OVER", minBody: sinceSize + 1, maxBody: maxBody},
	KindFetch:         {name: "FETCH", round: true},
	KindBlocks:        {name: "BLOCKS", maxBody: maxBody},
	KindProposal:      {name: "PROPOSAL", maxBody: maxBody},

	KindFetchIDs:  {name: "FETCH-IDS", round: true},
	KindIDs:       {name: "IDS", maxBody: maxBody},
	KindYouSigned: {name: "YOU-SIGNED", minBody: 96, maxBody: 96},

	KindFetchChanges: {name: "FETCH-CHANGES"},
	KindChanges:      {name: "CHANGES", minBody: 2*8 + 1, maxBody: maxBody},

	KindSnapshots: {name: "SNAPSHOTS", maxBody: 48 << 10},
	KindGetChunk:  {name: "GET-CHUNK", round: true, minProof: RootSize, maxProof: RootSize},
	KindChunk:     {name: "CHUNK", round: true, minProof: RootSize, maxProof: RootSize, minBody: 1, maxBody: 1 << 20},

	KindDealing:      {name: "DEALING", proposer: true, minBody: 1, maxBody: maxFounding},
	KindComplaint:    {name: "COMPLAINT", proposer: true, minBody: 1, maxBody: 256},
	KindSetSignature: {name: "SET-SIGNATURE", minBody: 1, maxBody: maxFounding},
	KindFounded:      {name: "FOUNDED", minBody: 1, maxBody: maxFounding},
	KindWantDealing:  {name: "WANT-DEALING", proposer: true},

	KindWhole: {name: "WHOLE", proposer: true, minBody: 1, maxBody: maxBody},
	KindHave:  {name: "HAVE", proposer: true, maxValue: HaveLarge, minProof: RootSize, maxProof: RootSize},
	KindWant:  {name: "WANT", proposer: true},

	KindRecord:     {name: "RECORD", minBody: 1, maxBody: maxRecord},
	KindSuccession: {name: "SUCCESSION", minBody: 64, maxBody: 64},
}

func (k Kind) known() bool { return shapes[k].name != "" }

func (k Kind) String() string {
	if !k.known() {
		return fmt.Sprintf("kind %d", uint8(k))
	}
	return shapes[k].name
}

// HasShard reports whether messages of this kind carry a shard.
func (k Kind) HasShard() bool { return k == KindInit || k == KindWitness || k == KindLearn }
