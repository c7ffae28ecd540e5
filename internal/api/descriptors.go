package api

import (
	"log/slog"

	"github.com/mibft/mib/internal/machine"
)

// within lowers the limits to what the open files allow, and says so.
func (l limits) within(files machine.Descriptors, logger *slog.Logger) limits {
	l.adminConnections = min(l.adminConnections, files.Admin)
	if files.Clients >= l.connections {
		return l
	}
	logger.Warn("the limit on open files is low, so fewer clients are served at once; raise it with ulimit -n, or LimitNOFILE in the unit",
		"limit", files.Limit, "wanted", machine.DescriptorsFor(l.connections), "connections", files.Clients)
	l.connections = files.Clients
	l.followers = min(l.followers, int64(files.Clients/2))
	return l
}
