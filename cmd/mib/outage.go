package main

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/client"
)

const (
	firstOutageCheck = 500 * time.Millisecond // a command that is done by then makes none
	outageInterval   = 10 * time.Second
	outagePatience   = 3 * time.Second
)

// noteOutages says when too few replicas answer, until the command ends. The
// command goes on trying, since a script may have only just started them.
func noteOutages(cmd *cobra.Command, c *client.Client) {
	ctx, cancel := context.WithCancel(cmd.Context())
	var watching sync.WaitGroup
	watching.Go(func() {
		for pause, noted := firstOutageCheck, false; ; pause = outageInterval {
			select {
			case <-ctx.Done():
				return
			case <-time.After(pause):
			}
			probe, stop := context.WithTimeout(ctx, outagePatience)
			statuses := c.Status(probe)
			stop()
			if ctx.Err() != nil || slices.ContainsFunc(statuses, func(s client.ReplicaStatus) bool { return errors.Is(s.Err, client.ErrClosed) }) {
				return
			}
			err := checkQuorum(c.Cluster(), statuses)
			if err != nil && !noted {
				cmd.PrintErrf("note: %s; still trying\n", oneLine(err))
			}
			noted = err != nil
		}
	})
	cobra.OnFinalize(func() { cancel(); watching.Wait() }) // so that a failure stays the last line
}
