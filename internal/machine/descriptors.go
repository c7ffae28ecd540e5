// Package machine tells what the system grants this process, so that a replica
// stays within it or names what is short.
package machine

import "math"

const (
	// For the log, the links, the poller, segment files and whatever is opened briefly.
	spareDescriptors = 32
	// Pebble keeps 64 tables and 10 other files open, however little it is given.
	leastStoreFiles, mostStoreFiles = 80, 256
	leastAdmin, mostAdmin           = 4, 64
	leastClients                    = 8
	// A client has its socket, and may be reading a segment file.
	descriptorsPerClient = 2

	unlimited = math.MaxInt32
)

// Descriptors divides the limit on open files, so that clients cannot take
// those that the ledger needs.
type Descriptors struct {
	Limit   int
	Store   int // files that Pebble may keep open
	Admin   int // connections to the admin port
	Clients int // connections to the client API
}

// OpenFiles divides this process's limit, as if it ran one replica and nothing else.
func OpenFiles() Descriptors { return divide(descriptorLimit()) }

func divide(limit int) Descriptors {
	d := Descriptors{
		Limit: limit,
		Store: min(max(limit/4, leastStoreFiles), mostStoreFiles),
		Admin: min(max(limit/16, leastAdmin), mostAdmin),
	}
	d.Clients = max((limit-d.Store-d.Admin-spareDescriptors)/descriptorsPerClient, leastClients)
	return d
}

// DescriptorsFor is a limit that leaves room for so many client connections.
func DescriptorsFor(clients int) int {
	return clients*descriptorsPerClient + mostStoreFiles + mostAdmin + spareDescriptors
}
