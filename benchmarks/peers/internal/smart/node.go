package smart

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"log"
	"sync"

	"github.com/hyperledger-labs/SmartBFT/pkg/consensus"
	"github.com/hyperledger-labs/SmartBFT/pkg/types"
	"github.com/hyperledger-labs/SmartBFT/smartbftprotos"
	"google.golang.org/protobuf/proto"

	"github.com/mibft/mib/benchmarks/peers/internal/acks"
	"github.com/mibft/mib/internal/lab/load"
)

// node is the application that SmartBFT asks its user to supply. A proposal's
// header is the hash of its payload, so signatures need only cover the header.
type node struct {
	id        uint64
	key       ed25519.PrivateKey
	cluster   *Cluster
	consensus *consensus.Consensus

	outboxes    map[uint64]chan []byte
	sending     sync.Mutex
	lastMessage *smartbftprotos.Message
	lastFrame   []byte
}

// RequestID trusts a client to number its requests, which spares a hash.
func (n *node) RequestID(request []byte) types.RequestInfo {
	return types.RequestInfo{ID: string(request[:load.MinTxSize])}
}

func (n *node) AssembleProposal(metadata []byte, requests [][]byte) types.Proposal {
	size := 0
	for _, request := range requests {
		size += 4 + len(request)
	}
	payload := make([]byte, 0, size)
	for _, request := range requests {
		payload = append(binary.BigEndian.AppendUint32(payload, uint32(len(request))), request...)
	}
	hash := sha256.Sum256(payload)
	return types.Proposal{Header: hash[:], Payload: payload, Metadata: metadata}
}

func (n *node) RequestsFromProposal(proposal types.Proposal) []types.RequestInfo {
	requests := acks.Split(proposal.Payload)
	infos := make([]types.RequestInfo, len(requests))
	for i, request := range requests {
		infos[i] = n.RequestID(request)
	}
	return infos
}

func (n *node) VerifyProposal(proposal types.Proposal) ([]types.RequestInfo, error) {
	if hash := sha256.Sum256(proposal.Payload); !bytes.Equal(hash[:], proposal.Header) {
		return nil, errors.New("the header is not the payload's hash")
	}
	return n.RequestsFromProposal(proposal), nil
}

func (n *node) VerifyRequest(request []byte) (types.RequestInfo, error) {
	return n.RequestID(request), nil
}

func (n *node) Sign(message []byte) []byte { return ed25519.Sign(n.key, message) }

func digest(proposal types.Proposal) []byte {
	sum := sha256.Sum256(append(bytes.Clone(proposal.Header), proposal.Metadata...))
	return sum[:]
}

func (n *node) SignProposal(proposal types.Proposal, auxiliary []byte) *types.Signature {
	message := append(digest(proposal), auxiliary...)
	return &types.Signature{ID: n.id, Msg: message, Value: n.Sign(message)}
}

func (n *node) VerifySignature(s types.Signature) error {
	if key, known := n.cluster.keys[s.ID]; !known || !ed25519.Verify(key, s.Msg, s.Value) {
		return errors.New("bad signature")
	}
	return nil
}

func (n *node) VerifyConsenterSig(s types.Signature, proposal types.Proposal) ([]byte, error) {
	if !bytes.HasPrefix(s.Msg, digest(proposal)) {
		return nil, errors.New("the signature is for another proposal")
	}
	return n.AuxiliaryData(s.Msg), n.VerifySignature(s)
}

func (n *node) AuxiliaryData(message []byte) []byte { return message[min(len(message), sha256.Size):] }
func (n *node) VerificationSequence() uint64        { return 0 }
func (n *node) MembershipChange() bool              { return false }
func (n *node) Nodes() []uint64                     { return append([]uint64(nil), n.cluster.ids...) }

func (n *node) Deliver(proposal types.Proposal, signatures []types.Signature) types.Reconfig {
	var metadata smartbftprotos.ViewMetadata
	must(proto.Unmarshal(proposal.Metadata, &metadata))
	n.cluster.record(metadata.LatestSequence, types.Decision{Proposal: proposal, Signatures: signatures})
	if n.id == n.cluster.leader.Load() {
		n.cluster.acknowledge(metadata.LatestSequence)
	}
	return types.Reconfig{}
}

// Sync lets a node that fell behind skip to the latest decision at no cost,
// since there is no ledger to fetch.
func (n *node) Sync() types.SyncResponse {
	n.cluster.mu.Lock()
	defer n.cluster.mu.Unlock()
	return types.SyncResponse{Latest: n.cluster.latest}
}

// quiet is a logger that formats nothing but the fatal.
type quiet struct{}

func (quiet) Debugf(string, ...any)             {}
func (quiet) Infof(string, ...any)              {}
func (quiet) Warnf(string, ...any)              {}
func (quiet) Errorf(string, ...any)             {}
func (quiet) Panicf(format string, args ...any) { log.Panicf(format, args...) }
