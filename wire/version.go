package wire

// The versions of a link. Two replicas speak the newest that both know.
const (
	OldestVersion = 1
	NewestVersion = 2
)

// firstOfVersion2 is the lowest number of the kinds that version 2 added.
const firstOfVersion2 Kind = 32

// Version is the oldest version of a link that may carry this kind.
func (k Kind) Version() int {
	if k >= firstOfVersion2 {
		return 2
	}
	return 1
}
