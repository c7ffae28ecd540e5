package types

// OpenChange answers GET /v1/changes/{change}.
type OpenChange struct {
	Change     Change `json:"change"`
	Generation uint64 `json:"generation"` // the present one
	Charter    Hex    `json:"charter"`    // the next members' cards and parameters
}
