package main

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/client"
)

// An input is a file that the user named, or standard input.
type input struct {
	io.Reader
	name string
}

// withInputs opens all the paths, so that a missing one is found before any is
// used. "-" is standard input.
func withInputs(cmd *cobra.Command, paths []string, use func([]input) error) error {
	var inputs []input
	stdinTaken := false
	for _, path := range paths {
		if path == "-" {
			if stdinTaken {
				return usageError(cmd, errors.New("standard input is named twice, and can be read only once"))
			}
			if stdinTaken = true; isTerminal(cmd.InOrStdin()) {
				cmd.PrintErrln("Reading from the terminal; Ctrl-D ends the input.")
			}
			inputs = append(inputs, input{cmd.InOrStdin(), "standard input"})
			continue
		}
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer func() { _ = file.Close() }()
		inputs = append(inputs, input{file, path})
	}
	return use(inputs)
}

// eachInput reads the paths in turn, and names the one at fault in an error.
func eachInput(cmd *cobra.Command, paths []string, read func(input) error) error {
	return withInputs(cmd, paths, func(inputs []input) error {
		for _, in := range inputs {
			if err := read(in); err != nil {
				return in.blame(err)
			}
		}
		return nil
	})
}

func (in input) blame(err error) error { return fmt.Errorf("%s: %w", in.name, err) }

// preview reads a regular file and rewinds it. It reports false of a pipe or a
// terminal, which it leaves unread.
func (in input) preview(read func() error) (bool, error) {
	file, ok := in.Reader.(*os.File)
	if !ok {
		return false, nil
	}
	info, statErr := file.Stat()
	start, err := file.Seek(0, io.SeekCurrent)
	if err != nil || statErr != nil || !info.Mode().IsRegular() {
		return false, nil
	}
	if err := read(); err != nil {
		return true, err
	}
	_, err = file.Seek(start, io.SeekStart)
	return true, err
}

func readRaw(source io.Reader) ([]byte, error) {
	tx, err := io.ReadAll(io.LimitReader(source, client.MaxTxSize+1))
	switch {
	case err != nil:
		return nil, err
	case len(tx) == 0:
		return nil, fmt.Errorf("it is empty: a transaction has 1 to %d bytes", client.MaxTxSize)
	case len(tx) > client.MaxTxSize:
		return nil, fmt.Errorf("too large: a transaction has at most %d bytes; split it, or submit its hash", client.MaxTxSize)
	}
	return tx, nil
}
