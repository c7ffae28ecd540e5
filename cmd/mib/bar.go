package main

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"
)

const (
	barWidth    = 24
	barInterval = 100 * time.Millisecond
)

// A progressBar counts transactions on standard error: in place on a terminal, and
// otherwise as a line now and then.
type progressBar struct {
	done, total atomic.Uint64
	stop        func()
}

func showBar(cmd *cobra.Command) *progressBar {
	b := new(progressBar)
	if stream, ok := cmd.ErrOrStderr().(io.Reader); ok && isTerminal(stream) {
		b.stop = b.draw(cmd.ErrOrStderr())
		return b
	}
	var shown uint64
	b.stop = showProgress(cmd, func() string {
		done := b.done.Load()
		if done == shown {
			return ""
		}
		shown = done
		return fmt.Sprintf("%d of %d transactions so far", done, max(done, b.total.Load()))
	})
	return b
}

func (b *progressBar) set(done, total uint64) {
	b.total.Store(total)
	b.done.Store(done)
}

// draw keeps the bar up to date until stop, which leaves it on a line of its own.
func (b *progressBar) draw(terminal io.Writer) (stop func()) {
	stopped := make(chan struct{})
	var drawing sync.WaitGroup
	drawing.Go(func() {
		shown := ""
		for tick, last := time.Tick(barInterval), false; !last; {
			select {
			case <-stopped:
				last = true
			case <-tick:
			}
			if line := barLine(b.done.Load(), b.total.Load()); line != shown {
				shown = line
				_, _ = fmt.Fprint(terminal, "\r", line)
			}
		}
		if shown != "" {
			_, _ = fmt.Fprintln(terminal)
		}
	})
	return func() { close(stopped); drawing.Wait() }
}

func barLine(done, total uint64) string {
	if total = max(total, done); total == 0 {
		return ""
	}
	part := float64(done) / float64(total)
	return fmt.Sprintf("[%-*s] %3d%%  %d of %d transactions", barWidth, strings.Repeat("=", int(part*barWidth)), int(part*100), done, total)
}
