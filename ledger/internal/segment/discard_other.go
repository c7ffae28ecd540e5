//go:build !linux

package segment

// Discard does nothing here: the room comes back when the segment is removed.
func (Folder) Discard(Position) {}
