// Package types holds the shapes and limits of the client API, shared by
// the server, the SDK and the load generator. It imports neither the ledger's
// storage nor the transport.
package types

// Limits of one request.
const (
	// MaxSubmissionBytes bounds the body of POST /v1/txs, lengths included.
	MaxSubmissionBytes = 8 << 20
	// MaxSubmissionTxs bounds the transactions in the body of POST /v1/txs.
	MaxSubmissionTxs = 65536
	// DefaultLogLimit is the limit of GET /v1/log when it has none and does not follow.
	DefaultLogLimit = 1000
	// MaxLogLimit is the largest limit of GET /v1/log.
	MaxLogLimit = 100_000
)

// Error is the body of every refusal, and the last line of a log stream that
// ends for a reason.
type Error struct {
	Error string `json:"error"`
	// Code is set where a program must tell two causes of one status apart.
	Code string `json:"code,omitempty"`
}

// Values of Error.Code.
const (
	CodePruned      = "pruned"       // 404: below the retained range; ask another replica
	CodeNotYet      = "not_yet"      // 404: beyond this replica's log
	CodeUncertified = "uncertified"  // 503: the block is there, its certificate not yet
	CodeNotAdmitted = "not_admitted" // 400: the embedding application refused the transaction
	CodeCorrupt     = "corrupt"      // 503: this replica's copy is damaged; ask another replica
	CodeReadOnly    = "read_only"    // 403: the token may not submit
	CodeRateLimited = "rate_limited" // 429: the token is over its rate
	CodeUnknownID   = "unknown_id"   // 404: not within the duplicate window
)

// Headers of answers.
const (
	// ProofHeader carries the replica's signature of the TLS connection.
	ProofHeader = "Mib-Proof"
	// CommittedHeader is the length of the replica's log when a submission
	// arrived. A result with a lower index is a repeat.
	CommittedHeader = "Mib-Committed-Before"
)

// Values of Status.Features: the options of a submission that a replica
// honours. One that does not know an option ignores it.
const (
	FeatureOrdered = "ordered"
	FeaturePrivate = "private"
)

// Result answers POST /v1/tx and GET /v1/tx/{id}.
type Result struct {
	ID     Hash   `json:"id"`
	Index  uint64 `json:"index"`
	Height uint64 `json:"height"`
	Repeat bool   `json:"repeat,omitempty"` // it was in the log before this submission
}

// Results answers POST /v1/txs. With wait=false each result has only its ID.
type Results struct {
	Results []Result `json:"results"`
}

// Entry is one line of GET /v1/log.
type Entry struct {
	Index   uint64 `json:"index"`
	Height  uint64 `json:"height"`
	ID      Hash   `json:"id"`
	Tx      []byte `json:"tx"`
	Control bool   `json:"control,omitempty"` // it is a control record
}

// Header is a block header. Hash is the server's claim: recompute it.
type Header struct {
	Height     uint64 `json:"height"`
	FirstIndex uint64 `json:"first_index"`
	Count      uint32 `json:"count"`
	Accepted   []int  `json:"accepted"` // replicas whose proposals the epoch accepted
	Parent     Hash   `json:"parent"`
	TxRoot     Hash   `json:"tx_root"`
	Hash       Hash   `json:"hash"`
}

// Signature is one replica's part of a certificate.
type Signature struct {
	Replica   int `json:"replica"`
	Signature Hex `json:"signature"`
}

// Block answers GET /v1/blocks/{height}.
type Block struct {
	Height      uint64      `json:"height"`
	Hash        Hash        `json:"hash"`
	Header      Header      `json:"header"`
	Certificate []Signature `json:"certificate"`
}

// The versions of a receipt: of generation 0, and of later ones.
const (
	ReceiptVersion      = 1
	LaterReceiptVersion = 2
)

// Receipt answers GET /v1/receipt/{index}.
type Receipt struct {
	Version     int         `json:"version"`
	Cluster     Hash        `json:"cluster"`
	ID          Hash        `json:"id"`
	Index       uint64      `json:"index"`
	Height      uint64      `json:"height"`
	Header      Header      `json:"header"`
	Certificate []Signature `json:"certificate"`
	// Proof leads from ID, at position Index-Header.FirstIndex, to Header.TxRoot.
	Proof       Hex   `json:"proof"`
	Successions []Hex `json:"successions,omitempty"`
}

// Status answers GET /v1/status. Counters start at zero with the process.
type Status struct {
	Replica         int    `json:"replica"`
	Cluster         Hash   `json:"cluster"`
	Protocol        string `json:"protocol"`
	N               int    `json:"n"`
	F               int    `json:"f"`
	Height          uint64 `json:"height"`
	Committed       uint64 `json:"committed"`   // transactions in the log
	HeadHash        Hash   `json:"head_hash"`   // of the block at Height
	Certified       uint64 `json:"certified"`   // every block up to this height has its certificate
	FirstIndex      uint64 `json:"first_index"` // oldest retained transaction
	DuplicateWindow int    `json:"duplicate_window"`
	PeersConnected  int    `json:"peers_connected"`
	CatchingUp      bool   `json:"catching_up"`
	Stranded        bool   `json:"stranded"` // the peers no longer retain the blocks it lacks
	Ready           bool   `json:"ready"`    // as /readyz says

	State      string `json:"state"`                 // "ready", or a word for why not
	Reason     string `json:"reason,omitempty"`      // the same in a sentence, unless it is ready
	WaitingFor []int  `json:"waiting_for,omitempty"` // the replicas that the founding waits for
	Version    string `json:"version"`               // of MiB
	Generation uint64 `json:"generation"`            // of the members, from 0

	Changes    []Change `json:"changes,omitempty"`     // of members, that are open
	BadDealers []int    `json:"bad_dealers,omitempty"` // members proved to have dealt bad shares of the present keys

	// While it is syncing: how many IDs of the duplicate window are here, of how many.
	SyncedIDs   uint64 `json:"synced_ids,omitempty"`
	WindowIDs   uint64 `json:"window_ids,omitempty"`
	Checkpoints uint64 `json:"checkpoints,omitempty"`
	RolledBack  bool   `json:"rolled_back,omitempty"` // it started from an old copy of its data

	Features []string `json:"features,omitempty"`

	OneStepDecisions uint64 `json:"one_step_decisions"`
	BackupDecisions  uint64 `json:"backup_decisions"`
	MempoolTxs       int    `json:"mempool_txs"`
	MempoolBytes     int64  `json:"mempool_bytes"`

	// LatencyCount and LatencySumMS total the time from a submission to its acknowledgement.
	LatencyCount uint64  `json:"latency_count"`
	LatencySumMS float64 `json:"latency_sum_ms"`

	Peers []Peer `json:"peers"` // without the replica itself
}

// Peer is the link to another replica.
type Peer struct {
	Replica       int     `json:"replica"`
	Connected     bool    `json:"connected"`
	Height        uint64  `json:"height"` // as the peer claims
	RTTMS         float64 `json:"rtt_ms"`
	BytesSent     uint64  `json:"bytes_sent"`
	BytesReceived uint64  `json:"bytes_received"`
	Faults        uint64  `json:"faults"`
}
