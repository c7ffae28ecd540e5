package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/internal/config/text"
)

const (
	progressInterval = 3 * time.Second
	outputBuffer     = 64 << 10
)

// A printer buffers results. A failed write shows in flush.
type printer struct {
	out    *bufio.Writer
	asJSON bool
}

func newPrinter(cmd *cobra.Command, asJSON bool) printer {
	return printer{bufio.NewWriterSize(cmd.OutOrStdout(), outputBuffer), asJSON}
}

// A sturdyOutput is standard output for a command whose work matters more than
// what it prints. When the reader goes away, as head does, the rest is discarded.
type sturdyOutput struct {
	io.Writer
	closed bool
}

func newSturdyPrinter(cmd *cobra.Command, asJSON bool) (printer, *sturdyOutput) {
	signal.Ignore(syscall.SIGPIPE)
	out := &sturdyOutput{Writer: cmd.OutOrStdout()}
	return printer{bufio.NewWriterSize(out, outputBuffer), asJSON}, out
}

func (o *sturdyOutput) Write(data []byte) (int, error) {
	if !o.closed {
		n, err := o.Writer.Write(data)
		if o.closed = errors.Is(err, syscall.EPIPE); !o.closed {
			return n, err
		}
	}
	return len(data), nil
}

func (p printer) printf(format string, args ...any) { _, _ = fmt.Fprintf(p.out, format, args...) }

// result prints value as a line of JSON, or else calls plain.
func (p printer) result(value any, plain func()) error {
	if p.asJSON {
		return json.NewEncoder(p.out).Encode(value)
	}
	plain()
	_, err := p.out.Write(nil) // reports an earlier failure
	return err
}

func (p printer) flush() error { return p.out.Flush() }

// only prints a command's single result.
func (p printer) only(value any, plain func()) error {
	if err := p.result(value, plain); err != nil {
		return err
	}
	return p.flush()
}

// showProgress prints what describe returns, if anything, every few seconds
// until stop. Quick work thus prints nothing.
func showProgress(cmd *cobra.Command, describe func() string) (stop func()) {
	done := make(chan struct{})
	var showing sync.WaitGroup
	showing.Go(func() {
		for tick := time.Tick(progressInterval); ; {
			select {
			case <-done:
				return
			case <-tick:
				if line := describe(); line != "" {
					cmd.PrintErrln(line)
				}
			}
		}
	})
	return func() { close(done); showing.Wait() }
}

// isTerminal takes any character device but the null one for a terminal.
func isTerminal[Stream any](stream Stream) bool {
	file, ok := any(stream).(*os.File)
	if !ok {
		return false
	}
	info, err := file.Stat()
	if err != nil || info.Mode()&os.ModeCharDevice == 0 {
		return false
	}
	null, err := os.Stat(os.DevNull)
	return err != nil || !os.SameFile(info, null)
}

var shellWord = text.ShellWord
