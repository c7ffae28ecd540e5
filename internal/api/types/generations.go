package types

import (
	"cmp"
	"slices"

	"github.com/mibft/mib/internal/charter"
	"github.com/mibft/mib/internal/core/membership"
)

const (
	// GenerationHeader is the newest generation that the replica knows. It is on
	// every JSON answer but 401, unless it is 0.
	GenerationHeader = "Mib-Generation"
	// CodeNotMember goes with 503 from a replica that has left or has yet to join.
	CodeNotMember = "not_member"
	// MaxGenerationsBytes bounds an answer of GET /v1/generations.
	MaxGenerationsBytes = 16 << 20
	// successionBytes is the room for successions in a receipt, which has 256 KiB in all.
	successionBytes = 192 << 10
)

// Generations answers GET /v1/generations. A long list comes in several answers.
type Generations struct {
	Generations []Generation `json:"generations"`
	Latest      uint64       `json:"latest"`
}

// Generation is the members from one height on. Only Encoded can be verified;
// the other fields repeat it for people and scripts.
type Generation struct {
	Number      uint64      `json:"number"`
	Hash        Hash        `json:"hash"`
	FirstHeight uint64      `json:"first_height"`
	Protocol    string      `json:"protocol"`
	N           int         `json:"n"`
	F           int         `json:"f"`
	Members     []Member    `json:"members"`
	Succession  *Succession `json:"succession,omitempty"`
	Encoded     Hex         `json:"encoded,omitempty"` // with its cards and succession; generation 0 has none
}

// Member is one replica of a generation.
type Member struct {
	Replica    int    `json:"replica"`
	SigningKey Hex    `json:"signing_key"`
	Address    string `json:"address"`
	API        string `json:"api"`
}

// Succession is the signatures with which a generation handed over to the next.
type Succession struct {
	Change     uint64      `json:"change"` // the log index of its PROPOSE
	Height     uint64      `json:"height"` // of the old generation's last block
	Block      Hash        `json:"block"`
	Signatures []Signature `json:"signatures"`
}

// Change is a change of members that is proposed and not yet carried out.
type Change struct {
	Change    uint64 `json:"change"`
	Stage     string `json:"stage"`
	Proposer  int    `json:"proposer"`
	Approvals []int  `json:"approvals"`
	// WaitingFor has present members while the stage is "approving", and then next ones.
	WaitingFor []int `json:"waiting_for"`

	// These describe the next generation.
	Protocol    string `json:"protocol"`
	N           int    `json:"n"`
	F           int    `json:"f"`
	Newcomers   []int  `json:"newcomers"`
	Unreachable []int  `json:"unreachable,omitempty"` // they do not answer at their cards' addresses
}

// Successions returns what a receipt of a height carries for one who knows the
// generations up to known, and that receipt's version. If not all fit, it
// returns the newest, which a refreshed cluster.toml can reach.
func Successions(chain membership.Chain, height, known uint64) (carried []Hex, version int) {
	number := chain.At(height).Number
	if number == 0 {
		return nil, ReceiptVersion
	}
	for room := successionBytes; number > known; number-- {
		encoded := chain.All()[number].Brief().Append(nil)
		if room -= 2*len(encoded) + len(`"",`); room < 0 {
			break
		}
		carried = append(carried, encoded)
	}
	slices.Reverse(carried)
	return carried, LaterReceiptVersion
}

// MaxBodyBytes bounds a block's body. A brief generation does not say its limit.
func MaxBodyBytes(g *membership.Generation) int64 {
	return int64(g.N()) * int64(cmp.Or(g.MaxBatchBytes, charter.MaxBatchBytes))
}
